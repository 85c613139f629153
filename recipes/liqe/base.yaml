# liqe-base, for a GPU: SigLIP 2 tuned through LoRA, with the prompts of its text tower and liqe-dino's detail head.
extends: lora-data.yaml
weights: {backbone: google/siglip2-base-patch16-224, detail_head: liqe-dino}
model:
  detail_backbone: resnet18
  distortions: [
    jpeg2000 compression, jpeg compression, noise, blur, color, contrast, overexposure, underexposure, spatial,
    quantization, other, none]
processor:
  crop_policy: area
  crop_size: 384
  resize_in_float: true
  # The tiles are cut as they are for liqe-dino.
  min_shorter_side: 322
  max_shorter_side: 1440
  detail_tiles: 4
options:
  lora: {drop_path: 0.1}
phases:
  network: {steps_per_epoch: 500, backbone_learning_rate: 3e-4, learning_rate: 3e-4}
