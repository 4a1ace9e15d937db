"""The ``bayes-ssf`` command."""
