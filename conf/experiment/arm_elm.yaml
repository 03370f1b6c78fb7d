# @package _global_
# Time-domain features against synergy activations, in an extreme learning machine.
defaults:
  - override /frontend: envelope_features
  - override /model: elm
  - override /data: emg

window_ms: 100
step_ms: 100
compare:
  Time-domain features: [frontend=envelope_features, "model.hidden=[500,1500,5000]"]
  Synergies:
    - frontend=synergy
    - frontend.rank=4
    - frontend.solver=anls
    - frontend.envelope=lowpass
    - frontend.output=activations
    - model.hidden=[500,1500,3500]
