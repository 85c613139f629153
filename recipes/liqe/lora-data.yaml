# The training data of liqe-base and liqe-small. The datasets are under HF_CIQA_DATA.
extends: lora.yaml
data: {splits: liqe-splits}
stream: [clive + biq2021 + agiqa3k + live + pages + empty]
test_only: [SR4KIQA]
readouts: [whole]
datasets:
  clive: {share: 14}
  biq2021: {share: 24}
  agiqa3k: {share: 12, allow_missing: true}  # 2,220 of 2,982 images were available
  live: {share: 4, allow_missing: true}      # 489 of 779: blur, JPEG and JPEG 2000
  pages:
    share: 1
    computed: {series: single, drawings: [page, terminal, diagram], counts: {train: 150}, rating: 4.1}
  empty:
    share: 1
    computed: {series: single, drawings: [blank, static], counts: {train: 110}, rating: 1.0}
  SR4KIQA: {source: SR4KIQA/MOS.csv, table: {score_column: "3"}, allow_missing: true}  # 463 of 767; never trained on
options:
  lora: {side: 512, copies: 10, copies_from: [clive, biq2021, agiqa3k]}
phases:
  network: {batch_size: 56, select: last}
half: true
workers: 8
