# Settings that may improve on base.yaml, compared on validation images. None has been run.
extends: base.yaml
split: validation
test_only: []
variants:
  shipped: {}
  gentler: &gentler
    datasets: {clive: {share: 12}, biq2021: {share: 34}, live: {share: 3}}
    method.label_weight: 0.03
    options.lora: {drop_path: 0, copies: 6, copy_weight: 0.045}
    phases.network: {steps_per_epoch: 750, batch_size: 63, backbone_learning_rate: 2e-4, learning_rate: 7e-5}
  gentler-and-wide:
    <<: *gentler
    options.lora.aspect_ratios: [1, 1, 1, 1.5, 2, 4]
