"""What fitting returns: an estimate or a posterior. Code elsewhere asks a fit for what it needs, not for its kind."""
