# The mean and variance of the rectified, low-passed signal.
defaults:
  - features
  - _self_

names: [mav, var]
envelope_hz: 10.0
