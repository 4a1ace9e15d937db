"""Bytes to plain tables and grids. Nothing here knows any ecology."""
