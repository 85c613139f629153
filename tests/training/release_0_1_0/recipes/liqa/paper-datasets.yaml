# LIQA's dataset shift.
extends: paper.yaml
stream: [live, csiq, bid, clive, koniq10k, kadid10k]
