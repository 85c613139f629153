# lwf-kg-dino: LwF-KG over a frozen DINOv2. The tasks share one layer, which every task trains.
extends: ../dino-stream.yaml
weights: {detail_head: liqe-dino}
model:
  detail_backbone: resnet18
  head_scaling: calibrated
  num_centroids: 192
  gate_temperature: 24.0
  pair_scale: 0.5
method: {calibrate_to: ratings, images_per_centroid: 2, kmeans_restarts: 1}
strategy: lwf
options: {lwf: {weight: 0.5}}
readouts: [oracle, latest, "gate:unit"]
phases:
  warm_up: {cached: true, steps_per_epoch: 60, batch_size: 64, learning_rate: 3e-3, select: last}
  network:
    cached: true
    steps_per_epoch: 400
    batch_size: 96
    optimizer: adamw
    learning_rate: 2e-3
    backbone_learning_rate: 3e-3
    weight_decay: 0.1
    schedule: one_cycle
    dropout: 0.4
    select: last
