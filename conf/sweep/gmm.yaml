# @package _global_
defaults:
  - search
  - _self_
  - override /model: gmm

hydra:
  sweeper:
    params:
      model.max_components: range(1, 6)
      model.floor: tag(log, interval(0.001, 1))
