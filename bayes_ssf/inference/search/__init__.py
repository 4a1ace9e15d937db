"""The search for optima, by EM."""
