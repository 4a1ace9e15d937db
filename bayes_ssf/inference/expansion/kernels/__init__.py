"""The compiled loops of the expansion."""
