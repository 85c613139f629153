"""The paper's Table I: python recipes/sfuda/fit_votes.py koniq10k_scores_and_distributions.csv"""

from hf_ciqa import run_recipe

if __name__ == "__main__":
    run_recipe("fit_votes")
