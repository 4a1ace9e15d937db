"""Choice sets: their probabilities, moments and expansion."""
