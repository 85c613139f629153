# The S-CNN inside lwf-kg-r18: small crops of pristine photos, and of the best training photos of two rated sets.
data: {splits: liqe-splits}
stream: [pristine+clive+biq2021]
datasets:
  pristine:
    synthetic:  # with no distortion levels, each series is just the clean photo
      photos: {train: pristine/CID22/CID22-512/training, validation: pristine/GB82}
      distortions: [jpeg]
      levels: 0
split: validation
processor: {crop_size: 64, max_shorter_side: 352}
phases:
  network:
    epochs: 5
    steps_per_epoch: 120
    batch_size: 32
    optimizer: adamw
    learning_rate: 3e-3
    weight_decay: 0.02
    schedule: one_cycle
    select_from: 1
method: {validation_batches: 16}
