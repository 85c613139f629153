# The source of sfuda-synthetic: the paper's network, trained on synthetic distortions alone. Then run synthetic.yaml.
extends: ../zoo-data.yaml
processor: {crop_policy: tiles, crop_size: 256, max_shorter_side: 512, max_crops: 4}
precision: auto
model: {default_domain: source}
method: {empty_frames: 100}
feature_cache: runs/features
stream: [live+distorted+empty]
datasets:
  live: {share: 4}
  distorted:  # in the place of KADID-10k, with labels computed by HaarPSI
    share: 25
    computed:
      series: part
      photos: {train: [pristine/CID22/CID22-512/training/*.png], validation: [pristine/GB82/*.png]}
      counts: {train: 836, validation: 25}
      copies: 6
      rating: 4.7
      # Only distortions that cameras produce. Heavy noise, halos and banding widen the first layers' statistics, and
      # with a target domain's narrower statistics the network would then mistake texture for distortion.
      distortions: [
        gaussian_blur, gaussian_blur, gaussian_blur, motion_blur, motion_blur, motion_blur, enlargement, enlargement,
        smoothing, smoothing, jpeg, webp, jpeg2000, sensor_noise, underexposure, underexposure, overexposure,
        low_contrast, low_contrast]
  empty:
    share: 3
    # Many blank frames are needed, since one colour does not generalise to another. Few frames of static are used,
    # since one of them outweighs a batch of photos in the first layers' statistics.
    computed:
      series: single
      drawings: [blank, blank, blank, blank, blank, blank, blank, blank, blank, blank, blank, static]
      counts: {train: 2000}
      rating: 1.0
phases:
  network:
    epochs: 8
    steps_per_epoch: 140
    batch_size: 32
    optimizer: adamw
    learning_rate: 4e-4
    weight_decay: 0.01
    schedule: one_cycle
    # The last two stages keep their convolutions, which the zoo already holds. Their batch normalisations learn.
    frozen: [
      backbone.layer3.0.conv1, backbone.layer3.0.conv2, backbone.layer3.0.downsample.0,
      backbone.layer3.1.conv1, backbone.layer3.1.conv2,
      backbone.layer4.0.conv1, backbone.layer4.0.conv2, backbone.layer4.0.downsample.0,
      backbone.layer4.1.conv1, backbone.layer4.1.conv2]
