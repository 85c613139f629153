# The paper's Table V: `named` is task-aware; `auto` and `average` are our two task-agnostic read-outs.
extends: paper-base.yaml
stream: [live, csiq, bid, clive, koniq10k, kadid10k]
readouts: [named, auto, average]
score_after: each
