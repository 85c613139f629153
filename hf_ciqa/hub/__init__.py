"""Cards and upload."""
