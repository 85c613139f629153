# The authors' schedule, for a GPU. Name folders of pristine photos, such as Waterloo Exploration and PASCAL VOC 2012.
stream: [pristine]
datasets:
  pristine:
    synthetic: {photos: {train: pristine/train, validation: pristine/validation}, distortions: [jpeg], levels: 0}
split: validation
processor: {crop_size: 224, max_shorter_side: 256}
phases:
  network:
    epochs: 30
    steps_per_epoch: 5000
    batch_size: 128
    optimizer: sgd
    learning_rate: 1e-2
    weight_decay: 5e-4
    schedule: step
    period: 10
    select_from: 1
workers: 8
