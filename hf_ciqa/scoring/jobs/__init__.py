"""Scoring many images: where they come from, who scores them, and where the rows go."""
