"""The benchmark sets: their facts, readers, authors' splits and downloads."""
