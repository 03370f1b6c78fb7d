# The same searches on the same samples, but each on all channels.
defaults:
  - clustered_units
  - _self_

clustered: false
