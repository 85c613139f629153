# Shared settings for fine-tuning LIQE with LoRA. hf_ciqa/training/strategies/lora.py explains the options.
strategy: lora
method: {prompts: offsets, anchor_weight: 0.05, label_weight: 0.1}
model: {pair_scale: 0.5}
options:
  lora:
    rank: 16
    # A copy must lose at least `cost` of its original's (score − 1). Both ranges run from mild to severe.
    damages:
      - {distortion: gaussian_blur, strength: [0.22, 0.88], cost: [0.2, 0.8]}
      - {distortion: motion_blur, strength: [0.3, 0.97], cost: [0.25, 0.7]}
      - {distortion: missed_focus, cost: [0.3, 0.5]}
      - {distortion: half_blur, cost: [0.15, 0.3]}
      - {distortion: white_noise, strength: [0.23, 0.72], cost: [0.1, 0.55]}
      - {distortion: sensor_noise, strength: [0.4, 1], cost: [0.1, 0.55]}
      - {distortion: jpeg, strength: [0.31, 0.9], cost: [0.15, 0.65], weight: 2}
      - {distortion: overexposure, strength: [0.25, 1], cost: [0, 0.7], cost_of_clipping: 1.1}
      - {distortion: underexposure, strength: [0.24, 1], cost: [0.1, 0.7]}
      - {distortion: low_contrast, strength: [0.16, 0.87], cost: [0.15, 0.5]}
      - {distortion: color_swap, strength: [1, 1], cost: [0.5, 0.5], weight: 0.5}
      - {distortion: color_cast, cost: [0.15, 0.4], weight: 0.5}
      - {distortion: banding, strength: [0.34, 0.74], cost: [0.15, 0.45]}
      - {distortion: upscale, strength: [0.25, 0.74], cost: [0.25, 0.7], weight: 0.6}
      - {distortion: pixelate, strength: [0.12, 0.7], cost: [0.25, 0.7], weight: 0.4}
      - {distortion: corruption, cost: [0.35, 0.65], weight: 2}
phases:
  network: {optimizer: adamw, weight_decay: 0.01, schedule: warmup_cosine, max_grad_norm: 1}
