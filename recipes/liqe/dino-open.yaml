# liqe-dino-open: LIQE's method on a frozen DINOv2, with a head for fine detail, from data that allows commercial use.
# The sets and the folder `pristine` lie under HF_CIQA_DATA; docs/liqe.md lists them.
data: {splits: liqe-splits}
weights:
  backbone: facebook/dinov2-small
  detail_backbone: resnet18.a1_in1k
  text: sentence-transformers/all-MiniLM-L6-v2
model:
  embed_dim: 80
  # The last two of its twelve blocks add nothing about quality.
  vision_cfg: {timm_model_name: vit_small_patch14_dinov2, timm_model_kwargs: {depth: 10}}
  image_pooling: tokens
  detail_backbone: resnet18
  distortions: [
    jpeg2000 compression, jpeg compression, noise, blur, color, contrast, overexposure, underexposure, spatial,
    quantization, other, none]
  pair_scale: 0.25
processor: {crop_policy: area, crop_size: 322, max_shorter_side: 1440, detail_tiles: 4, tile_size: 160}
method:
  prompts: projection
  first_logit_scale: 12
  anchor_weight: 0.1
  anchor_series: false
  # A small weight on the computed examples fixes the hard cases. A larger one costs accuracy on rated photos.
  set_weights: {clive: 1.3, live: 0.5, series: 0.15}
  label_weight: 0.15
  change_weight: 0.06
  false_damage_weight: 3
precision: "no"
half: true
feature_cache: runs/features

stream:
  - clive + agiqa3k + live + series + large + large-tiles + small + small-tiles + rated-tiles + framed + framed-clive
    + pages + page-tiles + screens + screen-tiles + thumbnails + empty
test_only: [SR4KIQA]
readouts: [whole]
datasets:
  clive: {share: 64, detail_share: 16}
  agiqa3k: {share: 64, allow_missing: true}  # 2,220 of 2,982 images were available
  live: {share: 24, allow_missing: true}     # 489 of 779: blur, JPEG and JPEG 2000
  SR4KIQA: {source: SR4KIQA/MOS.csv, table: {score_column: "3"}, allow_missing: true}  # 463 of 767; never trained on

  # Full-reference metrics score tone and colour distortions badly, so only the order within a series is used.
  series:
    share: 32
    synthetic:
      photos: {train: pristine/CID22/CID22-512/training}
      ladders: {train: 198}
      levels: 3
      distortions: [
        oversaturation, color_diffusion, low_contrast, overexposure, underexposure, jitter, dithering, banding,
        impulse_noise]

  # Clean pictures and distorted copies. A set named `tiles` trains only the detail head, at a third of the cost.
  large:
    share: 32
    detail_share: 24
    computed: &large
      photos:
        train: &large-photos
          - "pristine/DreamBooth/{b*,can,candle,cat,dog,dog[2367],duck_toy,[gmstvw]*,poop_emoji,red_cartoon}/*.jpg"
          # There are few of these and they are several times as large, so each is listed four times.
          - &wallpapers "pristine/Budgie/{abstract,blue,casa,extreme,ocean,p,s,valley,waves}*.jpg"
          - *wallpapers
          - *wallpapers
          - *wallpapers
        validation:
          - "pristine/DreamBooth/{clock,colorful_sneaker,dog8,rc_car}/*.jpg"
          - "pristine/Budgie/{canyon,roman,tea}*.jpg"
      counts: {train: 330}
      copies: 2
      anchor: 0.03
      distortions: &fine [
        jpeg, jpeg, jpeg, jpeg, webp, enlargement, enlargement, enlargement, enlargement, pixelate, pixelate,
        gaussian_blur, gaussian_blur, motion_blur, smoothing, white_noise, white_noise, sensor_noise, halos, halos]
  large-tiles:
    share: 0
    detail_share: 96
    computed: {<<: *large, counts: {train: 900, validation: 80}, copies: 4}
  small:
    share: 24
    detail_share: 12
    computed: &small
      photos: {train: [pristine/CID22/CID22-512/training/*.png], validation: [pristine/GB82/*.png]}
      counts: {train: 160}
      copies: 3
      anchor: 0.03
      distortions: &all [
        jpeg, jpeg, jpeg, webp, jpeg2000, enlargement, enlargement, pixelate, gaussian_blur, motion_blur, smoothing,
        white_noise, white_noise, pink_noise, impulse_noise, sensor_noise, halos, dithering, banding]
  small-tiles:
    share: 0
    detail_share: 24
    computed: {<<: *small, counts: {train: 320, validation: 25}}
  rated-tiles:
    share: 0
    detail_share: 12
    computed: {of: clive, best: 0.2, counts: {train: 160}, copies: 2, distortions: *fine}
  thumbnails:
    share: 8
    detail_share: 16
    computed:
      series: thumbnail
      photos: {train: *large-photos}
      counts: {train: 100}
      copies: 1
      anchor: 0.03
      distortions: *fine

  # Photos on plain backgrounds, in greyscale and as thumbnails.
  framed:
    share: 24
    detail_share: 12
    computed:
      series: framed
      photos: {train: [pristine/CID22/CID22-512/training/*.png]}
      counts: {train: 209}
      copies: 2
      distortions: &common [gaussian_blur, gaussian_blur, gaussian_blur, motion_blur, enlargement, jpeg, white_noise]
  framed-clive:
    share: 36
    computed: {series: framed, of: clive, counts: {train: 700}, copies: 2, distortions: *common}

  pages:
    share: 18
    detail_share: 8
    computed: &pages
      series: screen
      drawings: [page, terminal, page, diagram, page, terminal]
      counts: {train: 120}
      copies: 2
      rating: 4.1
      anchor: 0.3
      distortions: &on-screens [jpeg, jpeg, jpeg, gaussian_blur, gaussian_blur, enlargement, white_noise, sensor_noise]
  page-tiles:
    share: 0
    detail_share: 16
    computed: {<<: *pages, counts: {train: 180, validation: 24}}
  screens:
    share: 9
    detail_share: 4
    computed: &screens
      series: screen
      photos: {train: ["pristine/Screens/[a-rA-Z]*.png"]}
      counts: {train: 52}
      copies: 2
      rating: 4.1
      anchor: 0.3
      distortions: *on-screens
  screen-tiles:
    share: 0
    detail_share: 4
    computed: {<<: *screens, counts: {train: 52}}
  empty:
    share: 6
    detail_share: 4
    computed: {series: single, drawings: [blank, static], counts: {train: 110}, rating: 1.0, anchor: 0.3}

phases:
  detail:
    epochs: 3
    steps_per_epoch: 250
    batch_size: 248
    optimizer: adamw
    learning_rate: 2e-3
    weight_decay: 0.05
    schedule: one_cycle
    dropout: 0.1
    select: last
  network:
    cached: true
    epochs: 4
    steps_per_epoch: 75
    batch_size: 341
    optimizer: adamw
    learning_rate: 1e-3
    weight_decay: 6.0
    frozen: [text, logit_scale]
    schedule: one_cycle
    dropout: 0.7
    select: last
