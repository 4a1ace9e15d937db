"""The recursions over hidden states."""
