"""From a track to steps to choice sets."""
