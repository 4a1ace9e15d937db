"""GPS error: how large it is, and what the estimates would be without it."""
