# The paper's Table III: each set as the source, adapted to the four others.
extends: paper-base.yaml
variants:
  from-live: {stream: [live, csiq+kadid10k+bid+koniq10k]}
  from-csiq: {stream: [csiq, live+kadid10k+bid+koniq10k]}
  from-kadid10k: {stream: [kadid10k, live+csiq+bid+koniq10k]}
  from-bid: {stream: [bid, live+csiq+kadid10k+koniq10k]}
  from-koniq10k: {stream: [koniq10k, live+csiq+kadid10k+bid]}
