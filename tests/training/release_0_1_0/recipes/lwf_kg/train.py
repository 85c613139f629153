"""Train LwF-KG: accelerate launch recipes/lwf_kg/train.py --config FILE.yaml [--output DIR] [name=value ...]"""

from hf_ciqa.training.recipe import main

if __name__ == "__main__":
    main("lwf_kg")
