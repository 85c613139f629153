# liqe-small, for a GPU: liqe-dino tuned through LoRA, with liqe-base as its teacher.
extends: lora-data.yaml
start: liqe-dino
method: {prompts: tower}  # The checkpoint has no text tower, so its prompts stay as they are.
options:
  lora: {drop_path: 0.05, teacher: liqe-base, teacher_crop_size: 416, parts: 12}
phases:
  network: {steps_per_epoch: 900, backbone_learning_rate: 7e-4, learning_rate: 1e-4, dropout: 0.3}
