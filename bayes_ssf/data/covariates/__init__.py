"""Whatever a formula can name is a covariate, measured by one object for both fitting and simulation."""
