# Firing counts of motor units. As clustered_units, but every search uses all channels.
defaults:
  - clustered_units
  - _self_

clustered: false
search:
  rounds: ${oc.select:unclustered_rounds,8}  # all channels hold more units than a cluster does
