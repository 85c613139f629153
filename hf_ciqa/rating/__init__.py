"""`hf-ciqa rate`: a page on which a user rates pictures while a model learns from them. Only `learner` needs torch."""
