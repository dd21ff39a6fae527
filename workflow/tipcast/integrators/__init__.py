"""Time stepping, vectorized across parameter values and paths, and steady states."""
