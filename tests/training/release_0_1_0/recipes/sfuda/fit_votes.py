"""The paper's Table I: python recipes/sfuda/fit_votes.py koniq10k_scores_and_distributions.csv"""

import sys

from hf_ciqa import InputError
from hf_ciqa.training.tables import markdown
from hf_ciqa.training.votes import fit_table, read_votes

if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    try:
        print(markdown(fit_table(read_votes(sys.argv[1])), decimals=4))
    except InputError as error:
        sys.exit(f"error: {error}")
