# Bursts of several muscles, which each cycle shifts and scales.
_target_: emgsyn.analysis.synergies.models.TimeVarying
rank: null     # null is the number of spatial synergies
duration: 0.5  # as a share of the cycle
