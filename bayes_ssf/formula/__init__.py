"""Formula text to named columns of numbers."""
