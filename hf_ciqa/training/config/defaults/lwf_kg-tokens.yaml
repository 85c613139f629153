# The defaults of `hf-ciqa learn` for LwF-KG over a vision transformer. A few ratings cannot move the shared network for
# the better, so it stays as it is, and the earlier heads keep their answers exactly.
strategy: lwf
precision: "no"  # heads are fitted to the features that scoring will give
method: {head_start: direct, calibrate_to: model, kmeans_restarts: 1, gate_overlap: 0.005}
variants:
  heads: {}
  backbone:
    method.tuned_blocks: 2
    phases.network:
      steps_per_epoch: 20
      batch_size: 8
      learning_rate: 1e-4
      backbone_learning_rate: 2e-6
      schedule: one_cycle
      select: last
