# @package _global_
defaults:
  - search
  - _self_
  - override /model: lda

hydra:
  sweeper:
    params:
      model.shrinkage: tag(log, interval(0.0001, 0.9))
