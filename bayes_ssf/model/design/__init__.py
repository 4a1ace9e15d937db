"""From a formula and choice sets to columns that can be estimated."""
