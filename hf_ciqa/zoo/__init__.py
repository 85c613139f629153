"""The shipped checkpoints, and the way from a model's name to a model."""
