# Shared settings of SFUDA's published protocols, for a GPU. The paper gives no batch size or number of epochs.
weights: {backbone: resnet18.tv_in1k}
processor: {crop_policy: center, crop_size: 384, max_shorter_side: null}
strategy: adapt
data: {protocol: 80/10/10}
phases:
  network: {epochs: 30, batch_size: 32, learning_rate: 1e-4}
  adapt: {epochs: 10, batch_size: 32, learning_rate: 5e-5, select: lowest_loss}
model: {default_domain: source}
readouts: [named]  # after adaptation, as `final` is; the read-out `model` is the source's, as `before` is
score_after: last
logistic: 5
repeats: 5
resplit: false
workers: 8
