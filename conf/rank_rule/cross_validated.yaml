# The VAF of held-out trials: overall, for the worst channel and for the worst label.
_target_: emgsyn.synergy.rank.CrossValidatedVaf
level: 0.9
gain: 0.05  # a channel or label may stay below the level if one more synergy gains it no more
