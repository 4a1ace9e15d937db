"""The model in PyMC's own terms: ours for the user to extend, and our likelihood in the user's."""
