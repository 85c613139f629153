# The paper's Table 10, by the number of remembered images. baselines.yaml has the budget of 1,000.
extends: paper.yaml
variants:
  sh-cl-er-100: {strategy: replay, options.replay.budget: 100, model.single_head: true, phases.warm_up.later: {epochs: 0}}
  sh-cl-er-500: {strategy: replay, options.replay.budget: 500, model.single_head: true, phases.warm_up.later: {epochs: 0}}
  sh-cl-er-2000: {strategy: replay, options.replay.budget: 2000, model.single_head: true, phases.warm_up.later: {epochs: 0}}
  sh-cl-er-5000: {strategy: replay, options.replay.budget: 5000, model.single_head: true, phases.warm_up.later: {epochs: 0}}

  mh-cl-er-100: {strategy: replay, options.replay.budget: 100}
  mh-cl-er-500: {strategy: replay, options.replay.budget: 500}
  mh-cl-er-2000: {strategy: replay, options.replay.budget: 2000}
  mh-cl-er-5000: {strategy: replay, options.replay.budget: 5000}

  icarl-v1-100: {strategy: icarl, options.icarl.budget: 100}
  icarl-v1-500: {strategy: icarl, options.icarl.budget: 500}
  icarl-v1-2000: {strategy: icarl, options.icarl.budget: 2000}
  icarl-v1-5000: {strategy: icarl, options.icarl.budget: 5000}

  icarl-v2-100: {strategy: icarl, options.icarl.budget: 100, options.icarl.version: 2, model.readout: blend}
  icarl-v2-500: {strategy: icarl, options.icarl.budget: 500, options.icarl.version: 2, model.readout: blend}
  icarl-v2-2000: {strategy: icarl, options.icarl.budget: 2000, options.icarl.version: 2, model.readout: blend}
  icarl-v2-5000: {strategy: icarl, options.icarl.budget: 5000, options.icarl.version: 2, model.readout: blend}

  gdumb-100: {strategy: gdumb, options.gdumb.budget: 100, model.single_head: true}
  gdumb-500: {strategy: gdumb, options.gdumb.budget: 500, model.single_head: true}
  gdumb-2000: {strategy: gdumb, options.gdumb.budget: 2000, model.single_head: true}
  gdumb-5000: {strategy: gdumb, options.gdumb.budget: 5000, model.single_head: true}
