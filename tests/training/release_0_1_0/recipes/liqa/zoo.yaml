# liqa-r18. The extractor keeps its ImageNet weights, so every feature is computed once.
extends: ../zoo-data.yaml
model: {pooling: stages, head_size: 64, latent_size: 128, noise_size: 96}
strategy: pseudo_replay
options: {pseudo_replay: {buffer: 200, crops: 0}}
stream: [live, clive, biq2021, agiqa3k]
phases:
  network:
    cached: true
    epochs: 6
    steps_per_epoch: 60
    batch_size: 64
    learning_rate: 3e-4
    schedule: one_cycle
    dropout: 0.3
    select_from: 3
  generator: {steps_per_epoch: 80, batch_size: 48, learning_rate: 2e-4, betas: [0.5, 0.999]}
  auxiliary: {epochs: 1, steps_per_epoch: 300, batch_size: 64, learning_rate: 2e-4, schedule: one_cycle}
