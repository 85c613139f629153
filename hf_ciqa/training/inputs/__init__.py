"""What training reads: examples, tasks, batches and cached features."""
