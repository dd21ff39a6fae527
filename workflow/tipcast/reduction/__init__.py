"""The optimal parameterizing manifold: eigenbasis, closure, training, reduced systems."""
