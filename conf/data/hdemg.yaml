# High-density EMG with force or kinematics. Without a path, a simulated forearm.
defaults:
  - files
  - _self_
  - override /model@_global_.model: gru
  - override /frontend@_global_.frontend: clustered_units

simulation:
  _target_: emgsyn.simulate.forearm.simulate_forearm
  _partial_: true
  seed: 0
  grids: 3
  rows: 8
  columns: 8
  motions: 6
  repetitions: 3
  rest_s: 2.0
  ramp_s: 2.0
  hold_s: 10.0
  units_per_muscle: 100
  noise_uv: 5.0
