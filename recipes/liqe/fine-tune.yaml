# Any LIQE checkpoint, tuned on a table of your own ratings. docs/fine-tuning.md walks through it.
extends: lora.yaml
start: liqe-small
stream: [mine]
datasets:
  mine: {source: ratings.csv}
# The ratings give an order only. The starting model, as teacher, keeps the scores on their scale.
method: {anchor_weight: 0}
options:
  # Applying half of the learned update keeps most of the gain, and halves the loss on other pictures.
  lora: {copies: 4, teacher: start, teacher_weight: 0.1, scale: 0.5}
phases:
  network: {epochs: 4, batch_size: 12, backbone_learning_rate: 2e-4, learning_rate: 1e-5, select: best}
