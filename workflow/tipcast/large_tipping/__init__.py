"""`best` for the tipping of a large model."""
