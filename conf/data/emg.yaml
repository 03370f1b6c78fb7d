# Your own recordings: a file, a folder or a manifest. Without a path, a simulated armband.
defaults:
  - files
  - _self_

simulation:
  _target_: emgsyn.simulate.gestures.simulate_gestures
  _partial_: true
  seed: 0
  fs: 1000
  n_channels: 8
  repetitions: 6
  duration_s: 2.0
  rest_s: 0.0  # before and after each contraction, so that the labels are only cues
  people: 1
