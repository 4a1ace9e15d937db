"""The vector of parameters, its blocks and its priors."""
