"""Rated sets, tables of ratings, splits and synthetic distortions."""
