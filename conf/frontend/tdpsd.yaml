defaults:
  - features
  - _self_

names: [tdpsd]
