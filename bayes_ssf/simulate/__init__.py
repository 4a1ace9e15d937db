"""Random walks, and tracks on a landscape."""
