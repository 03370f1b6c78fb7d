# @package _global_
defaults:
  - search
  - _self_
  - override /model: gru

hydra:
  sweeper:
    params:
      model.hidden: choice(32, 64, 128)
      model.dropout: interval(0, 0.5)
      trainer.learning_rate: tag(log, interval(0.0003, 0.02))
      trainer.weight_decay: tag(log, interval(0.001, 1))
      trainer.input_noise: interval(0, 1)
