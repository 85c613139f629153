# The defaults of `hf-ciqa adapt`, for every target. The phase is for a model with `pooling: stages`.
strategy: adapt
precision: "no"  # heads are fitted to the features that scoring will give
phases:
  adapt:
    epochs: 3
    steps_per_epoch: 8
    batch_size: 16
    learning_rate: 3e-4
    select: lowest_loss
    # Moving the early layers or the statistics takes away what this model's head reads noise and blur from.
    batch_norm: frozen
    frozen: [backbone.bn1, backbone.layer1, backbone.layer2]
