# sfuda-r18: a source of two sets of photos, then two domains that are adapted without their ratings.
extends: ../zoo-data.yaml
model: {pooling: stages}
strategy: adapt
stream: [clive+biq2021, live+agiqa3k]
datasets:
  clive: {share: 1}
  biq2021: {share: 3}
crop_size: 192
phases:
  network:
    cached: true
    epochs: 10
    steps_per_epoch: 60
    batch_size: 192
    optimizer: adamw
    learning_rate: 1e-3
    weight_decay: 0.1
    schedule: one_cycle
    dropout: 0.3
  adapt: {epochs: 3, steps_per_epoch: 10, batch_size: 24, learning_rate: 5e-4, select: lowest_loss}
readouts: [source, named]
score_after: last
logistic: 5
