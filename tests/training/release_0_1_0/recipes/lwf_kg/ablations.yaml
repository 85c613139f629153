# The paper's Tables 6 to 9.
extends: paper.yaml
variants:
  order-1: {stream: [kadid10k, koniq10k, clive, bid, csiq, live]}
  order-2: {stream: [live, bid, csiq, clive, kadid10k, koniq10k]}
  order-3: {stream: [live, csiq, kadid10k, bid, clive, koniq10k]}
  order-4: {stream: [bid, clive, koniq10k, live, csiq, kadid10k]}
  nearest-mean: {model.gate: mean}
  expert-gate: {model.gate: autoencoder}
  gate-in-training: {method.train_with_gate: true}
  resnet-gate: {model.gate_features: resnet}
  average-pooling: {model.pooling: average}
  bilinear-pooling: {model.pooling: bilinear}
