# sfuda-synthetic, which is the first run of the variant `sfuda`, beside the baselines. First run synthetic-source.yaml.
extends: synthetic-source.yaml
start: runs/sfuda-synthetic-source/model
method: {empty_frames: 20, order_check: true}
strategy: adapt
stream: [clive+biq2021]
data: {limits: {train: 500}}  # as many as `hf-ciqa adapt` takes
phases:
  adapt: {epochs: 4, steps_per_epoch: 10, batch_size: 32, learning_rate: 3e-3, select: lowest_loss}
readouts: [named]  # after adaptation, as `final` is; the read-out `model` is the source's, as `before` is
logistic: 5
repeats: 3
resplit: false
variants:
  sfuda: {}
  bn-statistics: {options.adapt: {entropy: 0, diversity: 0, gaussian: 0}, phases.adapt.select: last}
  tent: {options.adapt: {diversity: 0, gaussian: 0}}
  shot: {options.adapt: {gaussian: 0, pseudo_labels: 0.3}}
