# LIQE's published protocol, for a GPU: CLIP ViT-B/32, six sets, ten splits, then three sets that it never saw.
# `hf-ciqa datasets download liqe-splits` gets the split files.
weights: {clip: ViT-B-32-quickgelu/openai}
model: {pair_scale: 1.0}  # as in the authors' code; the paper prints √2
processor:
  crop_policy: paper
  max_shorter_side: 768
  max_crops: 15
  image_mean: [0.48145466, 0.4578275, 0.40821073]
  image_std: [0.26862954, 0.26130258, 0.27577711]
crops_per_image: 3
data: {splits: liqe-splits}
stream: [live+csiq+bid+clive+koniq10k+kadid10k]
datasets:
  live: {share: 4}
  csiq: {share: 4}
  bid: {share: 4}
  clive: {share: 4}
  koniq10k: {share: 16}
  kadid10k: {share: 16}
test_only: [tid2013, spaq, pipal]
phases:
  network:
    epochs: 80
    steps_per_epoch: 200
    batch_size: 48
    optimizer: adamw
    learning_rate: 5e-6
    weight_decay: 1e-3
    schedule: cosine
    period: 5
    frozen: [logit_scale]
repeats: 10
workers: 8
