"""The reduced model: its basis, manifold, compiled forms, stored form and export."""
