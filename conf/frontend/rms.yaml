defaults:
  - features
  - _self_

names: [rms]
