# @package _global_
per_subject: true
trainer:
  members: 3
  target_scale: common  # the sensors of a glove share one unit
