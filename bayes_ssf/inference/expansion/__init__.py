"""A quicker stand-in for the likelihood, and its checks."""
