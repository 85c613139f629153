"""Reads images from tar and zip archives and from Parquet and Arrow tables, local or remote."""
