"""What the strategies are built from."""
