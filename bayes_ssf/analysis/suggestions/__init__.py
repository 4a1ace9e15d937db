"""Help in finding the formula: what to add, judged on held-out blocks of time."""
