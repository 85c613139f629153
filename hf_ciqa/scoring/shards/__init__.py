"""Images where they lie: in tar and zip archives and in Parquet and Arrow tables, here or on the Hub."""
