"""Simulating from a fit, and mapping where its animals go."""
