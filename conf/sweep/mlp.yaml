# @package _global_
defaults:
  - search
  - _self_
  - override /model: mlp

hydra:
  sweeper:
    params:
      model.hidden: choice(32, 64, 128, 256)
      model.layers: choice(1, 2, 3)
      model.dropout: interval(0, 0.5)
      trainer.learning_rate: tag(log, interval(0.0003, 0.02))
      trainer.weight_decay: tag(log, interval(0.001, 1))
      trainer.input_noise: interval(0, 1)
