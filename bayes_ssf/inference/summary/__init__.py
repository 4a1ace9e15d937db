"""From parameters to the rows of the summary, with robust intervals."""
