# The first rank after which R² rises more slowly than on shuffled data.
_target_: emgsyn.synergy.rank.Shuffled
slope: 0.75  # as a share of the shuffled data's
shuffles: 5
