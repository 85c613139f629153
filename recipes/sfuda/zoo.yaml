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
    epochs: 4
    steps_per_epoch: 200
    batch_size: 192
    optimizer: adamw
    learning_rate: 1e-3
    weight_decay: 0.1
    schedule: one_cycle
    dropout: 0.3
    select: last
  adapt:
    epochs: 3
    steps_per_epoch: 8
    batch_size: 16
    learning_rate: 3e-4
    select: lowest_loss
    # The early layers and the statistics stay fixed, because this model's head detects noise and blur from them.
    batch_norm: frozen
    frozen: [backbone.bn1, backbone.layer1, backbone.layer2]
readouts: [source, named]
score_after: last
logistic: 5
