# Log RMS, and for continuous targets RMS too, since a force is nearly linear in it.
defaults:
  - features
  - _self_

names: [log_rms]
for_targets: [rms]
