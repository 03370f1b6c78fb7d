# @package _global_
defaults:
  - search
  - _self_
  - override /model: hybrid

hydra:
  sweeper:
    params:
      model.hidden: choice(64, 128, 256)
      model.shrinkage: tag(log, interval(0.003, 0.5))
      model.linear_weight: interval(0, 0.5)
      model.familiar_weight: interval(0, 0.6)
      augment.gain: interval(0, 0.4)
      augment.shift: interval(0, 0.5)
      trainer.input_noise: interval(0, 1.5)
