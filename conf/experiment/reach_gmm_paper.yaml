# @package _global_
# reach_gmm with the published band, linear activations and plain sum. It needs dozens of trials a direction.
defaults:
  - reach_gmm
  - override /frontend: reach_synergy

window_ms: 200
gmm_components: bic
filter: {low_hz: 5, high_hz: 200, order: 5, notch_width_hz: 2.0}
output:
  evidence:
    forget_ms: null
    rise_sd: null
