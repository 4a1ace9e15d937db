"""Rasters and targets."""
