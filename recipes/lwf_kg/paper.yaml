# LwF-KG's published protocol, for a GPU. First: hf-ciqa convert scnn scnn.pkl --output scnn-authors
weights: {backbone: resnet18.tv_in1k, scnn: scnn-authors}
model: {pair_scale: 1.0}  # as in the authors' code; the paper prints √2
method: {pairs: disjoint}
processor: {crop_policy: whole, crop_size: 384, max_shorter_side: 768}
strategy: lwf
options:
  lwf: {weight: 10}
  ewc: {weight: 10000}
  si: {weight: 1000, damping: 0.1}
  mas: {weight: 10}
  replay: {budget: 1000}
  icarl: {budget: 1000, weight: 10}
  gdumb: {budget: 1000}
data: {splits: liqe-splits}
stream: [live, csiq, bid, clive, koniq10k, kadid10k]
datasets:  # twice the authors' numbers of pairs
  live: {images_per_epoch: 14000}
  csiq: {images_per_epoch: 16000}
  bid: {images_per_epoch: 20000}
  clive: {images_per_epoch: 40000}
  koniq10k: {images_per_epoch: 190000}
  kadid10k: {images_per_epoch: 190000}
phases:
  warm_up: {epochs: 3, batch_size: 256, learning_rate: 2e-4, weight_decay: 5e-4}
  network: {epochs: 6, batch_size: 64, learning_rate: 2e-5, weight_decay: 5e-4, schedule: step, batch_norm: first_epoch}
readouts: [latest, oracle]  # LwF and LwF-O; the model's own is LwF-KG
score_future: true  # the grey cells of Table 4
workers: 8
