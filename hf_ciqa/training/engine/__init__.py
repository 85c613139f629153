"""The loop, optimisers, resuming, and the walk along a stream of tasks."""
