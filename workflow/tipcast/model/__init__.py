"""Systems of ordinary differential equations, from text or from arrays."""
