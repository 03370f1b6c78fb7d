# The first rank from which a straight line fits the rest of the R² curve.
_target_: emgsyn.synergy.rank.StraightLine
error: 1.0e-4  # the line's mean squared error
