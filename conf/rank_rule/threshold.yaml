# The first rank that explains enough.
_target_: emgsyn.synergy.rank.Threshold
level: 0.9
measure: vaf  # vaf (uncentred) or r2 (centred)
