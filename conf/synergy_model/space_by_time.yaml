# Shared time courses and spatial synergies, paired by each cycle's coefficients.
_target_: emgsyn.analysis.synergies.models.SpaceByTime
temporal_rank: null  # null is the number of spatial synergies
spatial_rank: null
