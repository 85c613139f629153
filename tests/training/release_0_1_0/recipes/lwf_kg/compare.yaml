extends: ../small-stream.yaml
weights: {scnn: runs/scnn-zoo/model}
model: {square_root: true, head_scaling: calibrated, gate_features: scnn_stages, pair_scale: 0.5}
method: {head_start: ridge, images_per_centroid: 4, kmeans_restarts: 5}
options: {ewc: {samples: 24}, replay: {budget: 100}}
variants:
  sh-cl: {model.single_head: true}
  lwf: {strategy: lwf, readouts: [latest, oracle]}
  ewc: {strategy: ewc}
  sh-cl-er: {strategy: replay, model.single_head: true}
  joint: {model.single_head: true, stream: [live+clive+biq2021+agiqa3k], phases.network.steps_per_epoch: 80}
