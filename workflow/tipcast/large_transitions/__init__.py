"""`best` for the transitions of a large model."""
