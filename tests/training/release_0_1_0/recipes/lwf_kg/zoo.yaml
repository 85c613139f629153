# lwf-kg-r18. First: accelerate launch recipes/scnn/train.py --config recipes/scnn/zoo.yaml
extends: ../zoo-data.yaml
weights: {scnn: runs/scnn-zoo/model}
model:
  square_root: true
  stage_statistics: true
  head_scaling: calibrated
  gate_features: statistics
  num_centroids: 32
  gate_temperature: 64.0
  pair_scale: 0.5
method: {head_start: ridge, calibrate_to: model, images_per_centroid: 8, kmeans_restarts: 5}
strategy: lwf
stream: [live, clive, biq2021, agiqa3k]
datasets:
  biq2021: {limits: {train: 1500, validation: 300}}
  agiqa3k: {limits: {train: 1000}}
readouts: [oracle, latest, "gate:unit"]
