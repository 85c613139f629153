# Compares every strategy with the network, tasks and schedule of lwf-kg-dino. All penalties except LwF's use the
# paper's weights.
extends: dino.yaml
repeats: 3
resplit: false
readouts: [oracle, latest]
options:
  ewc: {samples: 500}
  mas: {samples: 500}
  replay: {budget: 500}
  icarl: {budget: 500}
  gdumb: {budget: 500}
variants:
  sl: {strategy: separate, model.single_head: true, readouts: []}
  jl:
    strategy: fine_tune
    model.single_head: true
    readouts: []
    stream: [live+clive+biq2021+agiqa3k]
    phases.network.steps_per_epoch: 1600
  sh-cl: {strategy: fine_tune, model.single_head: true, readouts: [], phases.warm_up.later: {epochs: 0}}
  mh-cl: {strategy: fine_tune}
  lwf: {}
  ewc: {strategy: ewc}
  si: {strategy: si}
  mas: {strategy: mas}
  sh-cl-er: {strategy: replay, model.single_head: true, readouts: [], phases.warm_up.later: {epochs: 0}}
  mh-cl-er: {strategy: replay}
  icarl-v1: {strategy: icarl}
  icarl-v2: {strategy: icarl, options.icarl.version: 2, model.readout: blend}
  gdumb: {strategy: gdumb, model.single_head: true, readouts: []}
