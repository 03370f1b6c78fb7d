# @package _global_
defaults:
  - _self_
  - optional hdemg: ${model}  # what suits one model only

window_ms: 160
step_ms: 160
output:
  smooth:
    frames: 3
