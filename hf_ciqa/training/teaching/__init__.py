"""`learn` and `adapt`: one more task for an existing checkpoint, without a recipe."""
