# The shipped checkpoints' stream, made small enough to compare methods in minutes on a CPU. The ResNet's last two
# stages learn fast here, so that there is something to forget.
extends: zoo-data.yaml
processor: {crop_policy: center, crop_size: 112, max_shorter_side: 176}
stream: [live, clive, biq2021, agiqa3k]
data: {limits: {train: 160, validation: 10, test: 120}}
phases:
  network:
    steps_per_epoch: 20
    batch_size: 16
    learning_rate: 2e-3
    backbone_learning_rate: 5e-4
    schedule: one_cycle
    frozen: [backbone.conv1, backbone.bn1, backbone.layer1, backbone.layer2]
    batch_norm: frozen
    select: last
    select_from: 1
