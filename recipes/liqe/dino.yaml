# liqe-dino: the open recipe, and BIQ2021.
extends: dino-open.yaml
stream:
  - clive + biq2021 + agiqa3k + live + series + large + large-tiles + small + small-tiles + rated-tiles + framed
    + framed-clive + pages + page-tiles + screens + screen-tiles + thumbnails + empty
datasets:
  biq2021: {share: 224, detail_share: 64}
method: {set_weights: {biq2021: 2}}
phases:
  detail: {batch_size: 312}
  network: {steps_per_epoch: 190, batch_size: 565}
