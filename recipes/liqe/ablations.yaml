# The paper's Tables 4 and 5.
extends: paper.yaml
test_only: []
variants:
  pretrained-clip: {model: {qualities: [bad, good], scenes: [], distortions: []}, phases.network.epochs: 0}
  tuned-clip: {model: {qualities: [bad, good], scenes: [], distortions: []}}
  frozen-text: {phases.network.frozen: [logit_scale, text]}
  separate-templates: {model.templates: separate}
  equal-weights: {method.weighting: equal}
  # Two freely learned embeddings are equivalent to a linear layer on the image encoder.
  image-tower-only: {model: {qualities: [bad, good], scenes: [], distortions: []}, method.prompts: free}
  softmax-scene-loss: {model.scene_loss: softmax}
  quality: {model: {scenes: [], distortions: []}}
  scene: {model.distortions: [], method.tasks: [scene], phases.network.select: last}
  distortion: {model.scenes: [], method.tasks: [distortion], phases.network.select: last}
  quality-and-scene: {model.distortions: []}
  quality-and-distortion: {model.scenes: []}
