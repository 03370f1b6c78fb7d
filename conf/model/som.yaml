# One self-organising map for all classes.
defaults:
  - override /frontend@_global_.frontend: synergy_pattern

_target_: emgsyn.heads.som.SOM
discriminant: true  # false lays the maps among the features as they are
side: 10
radius: 20.0
rate: 0.9
epochs: 1000
