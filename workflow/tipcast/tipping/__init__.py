"""Tipping under noise and a drifting control."""
