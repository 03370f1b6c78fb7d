# @package _global_
defaults:
  - search
  - _self_
  - override /model: linear

hydra:
  sweeper:
    params:
      model.ridge: tag(log, interval(0.00001, 10))
