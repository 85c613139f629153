# The baselines of the paper's Tables 2 and 3. For dataset shift add stream=[live,csiq,bid,clive,koniq10k,kadid10k].
extends: paper.yaml
phases: {network: {later: {backbone_learning_rate: 1e-4}}}  # section 5.3: only LIQA lowers this rate
variants:
  fine-tuning: {strategy: fine_tune}
  ewc: {strategy: ewc}
  online-ewc: {strategy: ewc, options.ewc.online: true}
  si: {strategy: si}
  joint: {strategy: joint}
  joint-with-replay: {options.pseudo_replay: {joint: true, distillation_weight: 0}}
