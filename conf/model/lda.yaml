# Linear discriminant analysis.
defaults:
  - override /frontend@_global_.frontend: hudgins

_target_: emgsyn.heads.lda.LDA
shrinkage: null  # Ledoit-Wolf, if there are fewer than ten frames per feature
