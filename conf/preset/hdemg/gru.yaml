# @package _global_
# A few contractions give a GRU little to learn from: short sequences and two heads overfit less.
trainer:
  sequence_frames: 30
  patience: 4
  members: 2
  learning_rate: 0.006
  weight_decay: 0.3
