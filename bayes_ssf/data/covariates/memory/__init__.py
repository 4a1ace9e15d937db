"""``familiarity``: how much of its own past an animal has spent near a place."""
