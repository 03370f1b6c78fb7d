# @package _global_
defaults:
  - _self_
  - optional ninapro: ${model}  # what suits one model only

per_subject: true
