# @package _global_
# The recommended classifier: the summed logits of a small MLP and two LDAs, one of them for familiar windows.
defaults:
  - override /frontend: hybrid
  - override /scheduler: cosine

model:
  _target_: emgsyn.heads.hybrid.Hybrid
  hidden: 128
  shrinkage: 0.005
  linear_weight: 0.06
  familiar_weight: 0.3
  light_noise: 0.5  # the share of trainer.input_noise for continuous targets, and with combine
  ridge: 1.0        # strong, or the MLP would learn to cancel the noise that the ridge amplifies
augment:
  windows: 5000
  effort: 0.0
  contraction: 0.6
trainer:
  max_epochs: 4
  refit_epochs: 15
  learning_rate: 0.01
  input_noise: 1.0
  label_smoothing: 0.05
