# Distortion shift without KADID-10k: twelve synthesised types at five levels, four at first and then one at a time.
# The labels are computed by HaarPSI, not rated. The three parts have different photos.
weights: {backbone: resnet18.a1_in1k}
model: {pooling: stages, head_size: 64, latent_size: 128, noise_size: 96}
processor: {crop_policy: center, crop_size: 96}
precision: "no"
datasets:
  made:
    synthetic:
      photos:
        train: pristine/CID22/CID22-512/training
        validation: pristine/GB82
        test: pristine/CID22/CID22-512/validation
      ladders: {train: 432, validation: 96, test: 192}
      distortions: [dithering, jpeg, oversaturation, pink_noise, jpeg2000, pixelate, white_noise, gaussian_blur,
                    underexposure, low_contrast, overexposure, oversharpening]
      labels: computed
      side: 96
stream: [
  "made:dithering+made:jpeg+made:oversaturation+made:pink_noise", "made:jpeg2000", "made:pixelate", "made:white_noise",
  "made:gaussian_blur", "made:underexposure", "made:low_contrast", "made:overexposure", "made:oversharpening"]
options: {pseudo_replay: {buffer: 200, crops: 0}}
phases:
  network: {cached: true, steps_per_epoch: 150, batch_size: 48, learning_rate: 5e-4, schedule: one_cycle, select: last}
  generator: {steps_per_epoch: 80, batch_size: 48, learning_rate: 2e-4, betas: [0.5, 0.999]}
  auxiliary: {steps_per_epoch: 100, batch_size: 48, learning_rate: 2e-4, schedule: one_cycle}
variants:
  fine-tuning: {strategy: fine_tune}
  pseudo-replay: {strategy: pseudo_replay}
