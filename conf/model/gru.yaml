# @package _global_
defaults:
  - override /frontend: amplitudes

model:
  _target_: emgsyn.heads.gru.GRU
  hidden: 64
  layers: 1
  dropout: 0.0
trainer:
  batch_size: 32
  input_noise: 0.3
