"""A large model on a few dozen vectors, and its error in the original equations."""
