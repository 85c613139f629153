# liqe-r18: LIQE's method on a small backbone, not the authors' model.
extends: ../zoo-data.yaml
weights: {text: sentence-transformers/all-MiniLM-L6-v2}
model:
  embed_dim: 128
  vision_cfg: {timm_model_name: resnet18}
  image_pooling: stages
  pair_scale: 0.5
method: {prompts: projection, anchor_weight: 0.02, label_weight: 0.3}
stream: [clive+biq2021+agiqa3k+live+ladders]
datasets:
  clive: {share: 2}
  biq2021: {share: 6}
  agiqa3k: {share: 2}
  live: {share: 0.5}
  ladders:  # distortion series, under the name that liqe-r18's results give them
    share: 4
    synthetic:
      photos:
        train: pristine/CID22/CID22-512/training
        validation: pristine/GB82
        test: pristine/CID22/CID22-512/validation
      ladders: {train: 1150, validation: 92, test: 184}
      levels: 3
      distortions: [
        gaussian_blur, gaussian_blur, upscale, upscale, white_noise, white_noise, jpeg, jpeg, jpeg,
        motion_blur, pink_noise, impulse_noise, jpeg2000, oversaturation, color_diffusion, low_contrast,
        oversharpening, overexposure, underexposure, pixelate, jitter, dithering, banding]
phases:
  network:
    cached: true
    epochs: 4
    steps_per_epoch: 200
    batch_size: 232
    optimizer: adamw
    learning_rate: 1e-3
    weight_decay: 0.1
    schedule: one_cycle
    dropout: 0.6
    select: last
