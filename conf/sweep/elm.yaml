# @package _global_
defaults:
  - search
  - _self_
  - override /model: elm

hydra:
  sweeper:
    params:
      model.hidden: int(tag(log, interval(50, 3000)))
