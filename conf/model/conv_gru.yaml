# @package _global_
# Causal convolutions, then a GRU. It takes any front end, raw included.
defaults:
  - override /scheduler: one_cycle

model:
  _target_: emgsyn.heads.temporal.ConvGRU
  hidden: 64
  layers: 3
  kernel: 3
  dropout: 0.1
trainer:
  max_epochs: 25
  refit_epochs: ${trainer.max_epochs}
  patience: 25  # the schedule runs to its end
  learning_rate: 0.01
  weight_decay: 0.05
  batch_size: 16
  input_noise: 0.3
