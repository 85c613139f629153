# Shared data settings of the shipped checkpoints. The datasets are under HF_CIQA_DATA. If the LIQE authors' split files
# are not in ./liqe-splits, pass their folder as data.splits=DIR.
data: {splits: liqe-splits}
datasets:
  live: {allow_missing: true}     # 314 of 779 images were available: blur and JPEG 2000
  agiqa3k: {allow_missing: true}  # 2,220 of 2,982
weights: {backbone: resnet18.a1_in1k}
processor: {crop_policy: whole, crop_size: 352, max_shorter_side: 352}
precision: "no"
half: true
