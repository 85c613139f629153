# LIQA's rows in the comparison of recipes/lwf_kg/compare.yaml, on the network and schedule of liqa-dino.
extends: dino.yaml
repeats: 3
resplit: false
variants:
  liqa: {}
  fine-tuning: {strategy: fine_tune}
  joint: {strategy: joint}
