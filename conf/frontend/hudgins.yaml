defaults:
  - features
  - _self_

names: [hudgins]
