"""The shipped checkpoints, and loading a model by its name."""
