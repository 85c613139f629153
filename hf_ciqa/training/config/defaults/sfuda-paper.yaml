# The phase of `hf-ciqa adapt` for the paper's network: every batch normalisation learns, and so do its statistics.
phases:
  adapt: {epochs: 4, steps_per_epoch: 10, batch_size: 32, learning_rate: 3e-3, select: lowest_loss}
