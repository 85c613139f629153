# The defaults of `hf-ciqa learn` for LwF-KG.
strategy: lwf
precision: "no"  # heads are fitted to the features that scoring will give
method: {head_start: ridge, calibrate_to: model, kmeans_restarts: 3, gate_overlap: 0.005}
variants:
  heads: {}
  backbone:
    phases.network:
      epochs: 3
      steps_per_epoch: 20
      batch_size: 16
      learning_rate: 1e-3
      backbone_learning_rate: 2e-5
      schedule: one_cycle
      frozen: [backbone.conv1, backbone.bn1, backbone.layer1, backbone.layer2]
      batch_norm: frozen
