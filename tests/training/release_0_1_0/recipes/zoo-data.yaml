# What the shipped checkpoints share. The sets lie under HF_CIQA_DATA; pass the folder of the LIQE authors'
# split files as data.splits=DIR if it is not ./liqe-splits.
data: {splits: liqe-splits}
datasets:
  live: {allow_missing: true}     # 314 of 779 images were at hand: blur and JPEG 2000
  agiqa3k: {allow_missing: true}  # 2,220 of 2,982
weights: {backbone: resnet18.a1_in1k}
processor: {crop_policy: whole, crop_size: 352, max_shorter_side: 352}
precision: "no"
half: true
