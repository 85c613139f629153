# The source of from-live.yaml: the paper's model, tuned on LIVE's synthetic distortions, at a size that suits a CPU.
extends: ../zoo-data.yaml
processor: {crop_policy: center, crop_size: 160, max_shorter_side: 320}
model: {default_domain: source}
stream: [live]
crop_size: 128
phases:
  network: {epochs: 4, steps_per_epoch: 20, batch_size: 16, optimizer: adamw, learning_rate: 7e-4, schedule: one_cycle}
