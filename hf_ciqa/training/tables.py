"""Copies of `recipes/sfuda/fit_votes.py` from release 0.1.0 import `markdown` from here."""

from .reports.tables import markdown

__all__ = ["markdown"]
