"""Train LIQE: accelerate launch recipes/liqe/train.py --config FILE.yaml [--output DIR] [name=value ...]"""

from hf_ciqa.training.recipe import main

if __name__ == "__main__":
    main("liqe")
