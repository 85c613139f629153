# LIQA's distortion shift, for a GPU: seven of KADID-10k's types, then eighteen more. tasks_at_a_time is 1, 2 or 6.
weights: {backbone: resnet18.tv_in1k}
processor: {crop_policy: center, crop_size: 300, max_shorter_side: null}
strategy: pseudo_replay
options:
  pseudo_replay: {distillation_weight: 0.001, replay_weight: 10, buffer: 1400}
  ewc: {weight: 5000, online: false}
  si: {weight: 100, damping: 0.1}
data: {protocol: 80/10/10}
stream: [
  "kadid10k:06+kadid10k:10+kadid10k:07+kadid10k:12+kadid10k:22+kadid10k:19+kadid10k:13",
  "kadid10k:09", "kadid10k:08", "kadid10k:21", "kadid10k:11", "kadid10k:23", "kadid10k:01",
  "kadid10k:17", "kadid10k:25", "kadid10k:16", "kadid10k:20", "kadid10k:18", "kadid10k:03",
  "kadid10k:14", "kadid10k:02", "kadid10k:15", "kadid10k:24", "kadid10k:04", "kadid10k:05"]
tasks_at_a_time: 1
phases:
  network:
    epochs: 70
    batch_size: 48
    learning_rate: 1e-4
    select_from: 16
    later: {backbone_learning_rate: 1e-6, batch_norm: frozen}
  generator: {epochs: 500, batch_size: 128, learning_rate: 1e-4, betas: [0.5, 0.999]}
  auxiliary: {epochs: 70, batch_size: 48, learning_rate: 1e-4}
repeats: 5
workers: 8
