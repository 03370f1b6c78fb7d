# @package _global_
# The recommended classifier: the summed logits of shrinkage LDA and a small MLP.
defaults:
  - override /frontend: hybrid

model:
  _target_: emgsyn.heads.hybrid.Hybrid
  hidden: 128
  shrinkage: 0.005
  linear_weight: 0.08
augment:
  windows: 5000
  effort: 0.0
  contraction: 0.5
trainer:
  max_epochs: 6
  refit_epochs: 15
  input_noise: 0.6
  label_smoothing: 0.05
