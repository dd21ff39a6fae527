"""Predicting a regime, and scanning the control for its changes."""
