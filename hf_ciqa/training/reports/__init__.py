"""A run's results, tables and plots."""
