"""Fixes that are not the animal's, or not where and when the file says."""
