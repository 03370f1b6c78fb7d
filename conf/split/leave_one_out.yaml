defaults:
  - kfold
  - _self_

folds: null
