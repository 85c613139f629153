# The paper's Tables 4 and 5.
extends: paper.yaml
variants:
  no-split-and-merge: {options.pseudo_replay.split_and_merge: false}
  no-distillation: {options.pseudo_replay.distillation_weight: 0}
  no-replay: {options.pseudo_replay.replay_weight: 0}
  sampling-random: {options.pseudo_replay.sampling: random}
  sampling-quality: {options.pseudo_replay.sampling: quality}
  sampling-type: {options.pseudo_replay.sampling: type}
  buffer-350: {options.pseudo_replay.buffer: 350}
  buffer-700: {options.pseudo_replay.buffer: 700}
  buffer-2800: {options.pseudo_replay.buffer: 2800}
