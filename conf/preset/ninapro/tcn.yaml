# @package _global_
trainer:
  members: 3
  target_scale: common  # the sensors of a glove share one unit
