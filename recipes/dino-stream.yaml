# Shared settings of the continual checkpoints on DINOv2. They use liqe-dino's preprocessing and feature cache.
data: {splits: liqe-splits}
datasets:
  live: {allow_missing: true}     # 489 of 779 images were available: blur, JPEG and JPEG 2000
  agiqa3k: {allow_missing: true}  # 2,220 of 2,982
stream: [live, clive, biq2021, agiqa3k]
weights: {backbone: facebook/dinov2-small}
model:
  backbone_name: vit_small_patch14_dinov2
  backbone_args: {depth: 10}
  pooling: tokens
  # The shared layer has a group of units for each statistic of each block. A narrow layer would specialise in the first
  # task, and later tasks would then have to change it a lot.
  shared_groups: 30
  shared_size: 960
processor: {crop_policy: area, crop_size: 322, max_shorter_side: 1440, detail_tiles: 4, tile_size: 160}
precision: "no"
half: true
feature_cache: runs/features
