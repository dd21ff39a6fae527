"""Training trajectories: their layout, and readers for the user's files."""
