# Synthetic to authentic, beside the baselines. First run live-source.yaml.
extends: live-source.yaml
start: runs/sfuda-live-source/model
strategy: adapt
stream: [clive+biq2021]
data: {limits: {train: 160, test: 160}}
phases:
  adapt: {epochs: 3, steps_per_epoch: 10, batch_size: 16, learning_rate: 5e-4, select: lowest_loss}
readouts: [named]  # after adaptation, as `final` is; the read-out `model` is the source's, as `before` is
repeats: 3
resplit: false
variants:
  sfuda: {}
  bn-statistics: {options.adapt: {entropy: 0, diversity: 0, gaussian: 0}, phases.adapt.select: last}
  tent: {options.adapt: {diversity: 0, gaussian: 0}}
  shot: {options.adapt: {gaussian: 0, pseudo_labels: 0.3}}
