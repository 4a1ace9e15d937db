"""Tables and grids given their meaning: tracks, the landscape, and choice sets."""
