"""Users' own ratings, from a table file to rated rows. `read.py` calls the steps in their order."""
