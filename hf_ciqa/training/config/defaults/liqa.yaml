# The defaults of `hf-ciqa learn` for LIQA.
strategy: pseudo_replay
precision: "no"  # heads are fitted to the features that scoring will give
# Labels from the auxiliary heads would pull the model back to each task's own best, and so move every earlier set.
options: {pseudo_replay: {buffer: 350, crops: 0, replay_weight: 50, split_and_merge: false}}
phases:
  network: {cached: true, epochs: 6, steps_per_epoch: 50, batch_size: 48, learning_rate: 1e-4, dropout: 0.3}
  generator: {steps_per_epoch: 80, batch_size: 48, learning_rate: 2e-4, betas: [0.5, 0.999]}
  auxiliary: {epochs: 1, steps_per_epoch: 100, batch_size: 48, learning_rate: 5e-5}
variants:
  heads: {}
  backbone:
    phases.network: {cached: false, epochs: 3, steps_per_epoch: 20, batch_size: 16, backbone_learning_rate: 1e-6, batch_norm: frozen}
