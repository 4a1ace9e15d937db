"""What can be wrong with a fit."""
