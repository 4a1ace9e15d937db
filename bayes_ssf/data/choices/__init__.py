"""Each step beside its controls, placed here or read from a ready table."""
