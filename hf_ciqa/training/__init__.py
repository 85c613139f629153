"""One training loop, a learner for each method, a strategy to a file, and the walk along a stream."""
