# liqa-dino: LIQA over a frozen DINOv2. Its extractor is one layer, which every task trains.
extends: ../dino-stream.yaml
weights: {detail_head: liqe-dino}
model: {detail_backbone: resnet18, head_size: 64, latent_size: 256, noise_size: 224}
strategy: pseudo_replay
options: {pseudo_replay: {buffer: 200, crops: 0, replay_weight: 20}}
phases:
  network:
    cached: true
    steps_per_epoch: 700
    batch_size: 96
    optimizer: adamw
    learning_rate: 1e-3
    backbone_learning_rate: 1e-5
    weight_decay: 3.0
    schedule: one_cycle
    dropout: 0.6
    later: {backbone_learning_rate: 1e-6}
    select: last
  generator: {steps_per_epoch: 600, batch_size: 64, learning_rate: 2e-4, betas: [0.5, 0.999]}
  auxiliary: {steps_per_epoch: 200, batch_size: 64, learning_rate: 2e-5, schedule: one_cycle}
