defaults:
  - features
  - _self_

names: [log_covariance]
