# LIQA's rows in the comparison of recipes/lwf_kg/compare.yaml, on the network and schedule of liqa-dino.
extends: dino.yaml
repeats: 3
resplit: false
variants:
  liqa: {}
  # As in the paper, only LIQA lowers its extractor's learning rate after the first task.
  fine-tuning: {strategy: fine_tune, phases.network.later.backbone_learning_rate: 1e-5}
  joint: {strategy: joint, phases.network.later.backbone_learning_rate: 1e-5}
