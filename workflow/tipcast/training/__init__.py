"""Fitting a closure to data: the search for τ, and the invariance residual."""
