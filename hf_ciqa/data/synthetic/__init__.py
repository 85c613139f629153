"""Synthetic distortions, and series of them with computed labels."""
