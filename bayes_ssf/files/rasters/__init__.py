"""Grids of cells, their classes and their dates."""
