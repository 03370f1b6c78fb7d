# Extreme learning machine.
defaults:
  - override /frontend@_global_.frontend: hudgins

_target_: emgsyn.heads.elm.ELM
hidden: [250, 1000]  # a size, or sizes to choose from on validation frames
