# The source of from-live.yaml: the paper's model, tuned on LIVE's synthetic distortions, at a size that suits a CPU.
extends: ../zoo-data.yaml
processor: {crop_policy: tiles, crop_size: 112, max_shorter_side: 512, max_crops: 4}
model: {default_domain: source}
stream: [live]
phases:
  network:
    epochs: 2
    steps_per_epoch: 60
    batch_size: 20
    optimizer: adamw
    learning_rate: 7e-4
    schedule: one_cycle
    select: last
