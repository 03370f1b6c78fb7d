# @package _global_
defaults:
  - search
  - _self_
  - override /model: svm

hydra:
  sweeper:
    params:
      model.cost: tag(log, interval(0.1, 1000))
      model.sigma: tag(log, interval(1, 30))
