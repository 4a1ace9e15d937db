"""From fixes to a Track, and on to Steps."""
