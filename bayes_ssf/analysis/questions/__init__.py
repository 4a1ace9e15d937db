"""What studies ask of a fit: who differs, what is a barrier, and how far an effect reaches."""
