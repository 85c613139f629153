# The baselines, and the loss combinations of the paper's Table IV.
extends: paper-base.yaml
stream: [kadid10k, live+csiq+bid+koniq10k]
variants:
  bn-statistics: {options.adapt: {entropy: 0, diversity: 0, gaussian: 0}, phases.adapt.select: last}
  shot: {options.adapt: {gaussian: 0, pseudo_labels: 0.3}}
  tent: {options.adapt: {diversity: 0, gaussian: 0}}  # also Table IV's entropy alone
  diversity: {options.adapt: {entropy: 0, gaussian: 0}}
  gaussian: {options.adapt: {entropy: 0, diversity: 0}}
  entropy-diversity: {options.adapt: {gaussian: 0}}
  entropy-gaussian: {options.adapt: {diversity: 0}}
  diversity-gaussian: {options.adapt: {entropy: 0}}
  sfuda: {}
