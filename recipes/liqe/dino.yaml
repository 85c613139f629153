# liqe-dino: the open recipe, and BIQ2021.
extends: dino-open.yaml
stream:
  - clive + biq2021 + agiqa3k + live + series + large + large-tiles + small + small-tiles + rated-tiles + framed
    + framed-clive + pages + page-tiles + screens + screen-tiles + thumbnails + empty
datasets:
  biq2021: {share: 160}
phases:
  network: {batch_size: 481}
