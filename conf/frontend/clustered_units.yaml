# Firing counts of motor units, searched for on each synergy's cluster of channels.
_target_: emgsyn.decomposition.frontend.MotorUnitCounts
clustered: true
rank: 6             # the number of synergies, each with one search for units
threshold: 0.5      # a cluster is the channels above this share of its synergy's largest weight,
min_channels: 40    # and at least this many of the strongest
min_agreement: 0.5  # a unit whose online and offline firings agree less is dropped
firings: null       # a file of edited or foreign firings, as in decompose.yaml, in place of the searches
search:             # as in decompose.yaml, but shorter, since there are several
  _target_: emgsyn.decomposition.calibration.Search
  rounds: ${oc.select:clustered_rounds,5}
  starts: 48
  min_sil: 0.9
  filter_ms: 16.0
  components: 64
  calibration_s: 40.0
