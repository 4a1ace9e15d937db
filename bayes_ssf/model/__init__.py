"""Formulas, design arrays, priors and the PyMC graph."""
