# Log synergy activations, beside each muscle's log level and log waveform length.
defaults:
  - reach_synergy
  - _self_

output: log
features: [log_rms, mfl]
