"""EM, NUTS, and the fits they return."""
