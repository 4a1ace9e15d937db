"""Saved fits and their migrations, result tables and GeoTIFF."""
