# The defaults of `hf-ciqa learn` for LIQA over a vision transformer.
strategy: pseudo_replay
precision: "no"  # heads are fitted to the features that scoring will give
options: {pseudo_replay: {buffer: 200, crops: 0, replay_weight: 20}}
phases:
  network:
    cached: true
    steps_per_epoch: 60
    batch_size: 32
    learning_rate: 1e-3
    backbone_learning_rate: 1e-6
    schedule: one_cycle
    dropout: 0.3
    select: last
  generator: {steps_per_epoch: 200, batch_size: 48, learning_rate: 2e-4, betas: [0.5, 0.999]}
  auxiliary: {steps_per_epoch: 100, batch_size: 48, learning_rate: 5e-5}
variants:
  heads: {}
  backbone:
    method.tuned_blocks: 2
    phases.network: {cached: false, steps_per_epoch: 20, batch_size: 8, learning_rate: 3e-4, backbone_learning_rate: 5e-6}
