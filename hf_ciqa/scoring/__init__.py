"""Scoring folders, evaluation and reports."""
