# The paper's Tables 3 and 4, and Table 10 at a budget of 1,000 images.
# Each multi-head run is read out by the gate, the latest head and the oracle.
extends: paper.yaml
variants:
  sl: {strategy: separate, model.single_head: true}
  jl: {strategy: fine_tune, model.single_head: true, stream: [live+csiq+bid+clive+koniq10k+kadid10k], phases.network.epochs: 9}
  sh-cl: {strategy: fine_tune, model.single_head: true, phases.warm_up.later: {epochs: 0}}
  mh-cl: {strategy: fine_tune}
  ewc: {strategy: ewc}
  si: {strategy: si}
  mas: {strategy: mas}
  sh-cl-er: {strategy: replay, model.single_head: true, phases.warm_up.later: {epochs: 0}}
  mh-cl-er: {strategy: replay}
  icarl-v1: {strategy: icarl}
  icarl-v2: {strategy: icarl, options.icarl.version: 2, model.readout: blend}
  gdumb: {strategy: gdumb, model.single_head: true}
