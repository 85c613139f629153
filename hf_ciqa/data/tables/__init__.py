"""Users' own ratings, from a table file to rated rows."""
