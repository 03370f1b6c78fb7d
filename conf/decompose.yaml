defaults:
  - model: null
  - frontend: null
  - data: hdemg
  - _self_
  - override model: null
  - override frontend: null

output_dir: runs/${now:%Y-%m-%d_%H-%M-%S}
seed: 0
data:
  simulation:  # without data.path, one simulated contraction
    motions: 1
    repetitions: 1

filter:  # each frequency is a number, auto or null
  _target_: emgsyn.dsp.filters.Filtering
  low_hz: auto
  high_hz: auto
  order: 2
  mains_hz: auto
  harmonics: 5
  notch_width_hz: 2.0

search:
  _target_: emgsyn.decomposition.calibration.Search
  rounds: 8            # of searching and peeling off; two in a row that add few units end it
  starts: 48           # in each round
  min_sil: 0.9         # a unit with a lower silhouette is dropped
  filter_ms: 16.0      # the length of a unit's filter
  components: 64       # more channels are reduced to this many principal components
  calibration_s: 40.0  # units are searched for in this much active signal, then tracked in the remainder

firings: null          # a CSV, openhdemg or MUedit file, in place of the search; a * stands for each trial's name
plateau_s: null        # [start, stop] in each trial; by default where the target is within 10% of its peak
min_correlation: 0.65  # of two trials' whitened action potentials, for them to count as one unit

openhdemg:
  enabled: true     # write openhdemg.json, which holds the EMG too
  spacing_mm: null  # between electrodes, for its conduction velocities
muedit:
  enabled: true     # write muedit.mat, which holds the EMG too
trainer:
  accelerator: cpu
