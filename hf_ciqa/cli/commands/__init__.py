"""A command to a file. Each has `register(app)`, and imports what is slow only when it runs."""
