"""One module for each command. Slow imports are inside the functions, so that `--help` stays fast."""
