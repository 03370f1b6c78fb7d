# @package _global_
# Wrist motions from per-window synergy patterns: one map, or one per motion with three fusions.
defaults:
  - override /split: leave_one_out
  - override /frontend: synergy_pattern
  - override /model: som_mlp
  - override /data: emg

window_ms: 256
step_ms: 10
frontend:
  rank: 5
prepare:
  central:
    _target_: emgsyn.data.contractions.CentralContraction
    share: 0.7
compare:
  Maps with MLP fusion: [model=som_mlp]
  Maps with Bayes fusion: [model=som_bayes]
  Maps with fuzzy fusion: [model=som_fuzzy]
  One map: [model=som]
