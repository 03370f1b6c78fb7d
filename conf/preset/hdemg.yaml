# @package _global_
window_ms: 160
step_ms: 160
output:
  smooth:
    frames: 3
