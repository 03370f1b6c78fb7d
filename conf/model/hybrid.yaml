# @package _global_
model:
  _target_: emgsyn.heads.mlp.MLP
  hidden: 128
  layers: 2
  dropout: 0.0
trainer:
  input_noise: 0.3
