defaults:
  - features
  - _self_

names: [ls4]
