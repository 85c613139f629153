# liqa-dino: LIQA over a frozen DINOv2. Its extractor is one layer, which every task trains.
extends: ../dino-stream.yaml
weights: {detail_head: liqe-dino-open}
model: {detail_backbone: resnet18, head_size: 64, latent_size: 96, noise_size: 64}
strategy: pseudo_replay
options: {pseudo_replay: {buffer: 200, crops: 0}}
phases:
  network:
    cached: true
    steps_per_epoch: 400
    batch_size: 96
    optimizer: adamw
    learning_rate: 1e-3
    backbone_learning_rate: 1e-4
    schedule: one_cycle
    dropout: 0.3
    select: last
  generator: {steps_per_epoch: 1000, batch_size: 64, learning_rate: 2e-4, betas: [0.5, 0.999]}
  auxiliary: {steps_per_epoch: 300, batch_size: 64, learning_rate: 2e-4, schedule: one_cycle}
