"""Train LwF-KG: accelerate launch recipes/lwf_kg/train.py --config FILE.yaml [--output DIR] [name=value ...]"""

from hf_ciqa import run_recipe

if __name__ == "__main__":
    run_recipe("lwf_kg")
