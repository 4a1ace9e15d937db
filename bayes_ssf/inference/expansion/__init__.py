"""A Taylor approximation of the likelihood, which NUTS samples in place of reading every control.

The rest of the package uses only ``likelihood.Likelihood``, which is exact or expanded, and ``refining.refine``.
"""
