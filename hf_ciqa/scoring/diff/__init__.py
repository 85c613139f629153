"""Two sets of pictures compared: `hf-ciqa diff`."""
