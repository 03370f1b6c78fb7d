# Rectified and averaged envelopes, projected on as many synergies as held-out training trials need.
defaults:
  - synergy
  - _self_

envelope: mav
output: activations
max_rank: 8
restarts: 4
rank:
  _target_: emgsyn.synergy.rank.CrossValidatedVaf
