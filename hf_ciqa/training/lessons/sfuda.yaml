# The defaults of `hf-ciqa adapt`, for every target.
strategy: adapt
phases:
  adapt: {epochs: 3, steps_per_epoch: 10, batch_size: 24, learning_rate: 5e-4, select: lowest_loss}
