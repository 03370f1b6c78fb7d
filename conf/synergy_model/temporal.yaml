# Time courses that all cycles share, with weights of each cycle's own.
_target_: emgsyn.analysis.synergies.models.Temporal
rank: null  # null is the number of spatial synergies
