# The first rank after which one more synergy adds little.
_target_: emgsyn.synergy.rank.Plateau
gain: 0.03
measure: r2  # vaf (uncentred) or r2 (centred)
