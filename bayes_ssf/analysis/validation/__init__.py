"""Checks on steps that the fit did not see."""
