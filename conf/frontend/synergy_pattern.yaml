# The training synergies, refitted to each window: rank x channels features.
_target_: emgsyn.synergy.pattern.SynergyPattern
rank: auto             # a number, auto (R² of 0.98), or {_target_: emgsyn.synergy.rank.<rule>}
max_rank: 10           # as far as a rule searches
scale: max             # each channel by its training maximum, or common to all
solver: hals           # for the training synergies: hals, anls, mu or kl
restarts: 10
sparsity: 0.0
bin_ms: 32.0           # the window's envelope has one value for about this long
sweeps: 3              # of HALS on each window
anchor: 0.001          # the pull towards the training synergies
output: shares         # unit-length weights; contributions (times their mean activation); or shares of those
