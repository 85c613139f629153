"""A model's scores against a dataset's ratings."""
