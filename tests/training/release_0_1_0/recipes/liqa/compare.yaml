# LIQA's row in the comparison of recipes/lwf_kg/compare.yaml.
extends: ../small-stream.yaml
strategy: pseudo_replay
options: {pseudo_replay: {buffer: 200, crops: 0}}
phases:
  warm_up: {cached: true, steps_per_epoch: 60, learning_rate: 5e-4, select: last, later: {epochs: 0}}
  generator: {steps_per_epoch: 80, batch_size: 48, learning_rate: 2e-4, betas: [0.5, 0.999]}
  auxiliary: {steps_per_epoch: 100, learning_rate: 2e-4}
