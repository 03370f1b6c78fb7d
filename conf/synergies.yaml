defaults:
  - _self_
  - rank_rule: straight_line
  - synergy_model: null  # temporal, space_by_time or time_varying, fitted beside the spatial synergies
  - model: null
  - frontend: null
  - data: emg
  - override model: null
  - override frontend: null

output_dir: runs/${now:%Y-%m-%d_%H-%M-%S}
seed: 0
by: auto         # one analysis per subject, session, label, file or other column, or none; auto: per person
pool_people: false  # true: one analysis per session or label, over all people

input: auto      # raw, or ready envelopes
mains_hz: auto   # notched with its harmonics: a number, null, or auto for a line found at 50 or 60 Hz
envelope:        # of raw EMG, with zero-phase Butterworth filters
  _target_: emgsyn.dsp.envelope.Envelope
  highpass_hz: auto  # a number, null, or auto: 50 Hz, or fs / 10 if that is less
  lowpass_hz: 20.0
  order: 4
events:          # time normalisation
  _target_: emgsyn.analysis.synergies.events.Events
  path: null     # a table with one row of event times per cycle, in seconds; null: those in a C3D file
  kind: cycles   # cycles end at the next row, movements at their last event; trials need no table; or none
  points: 200    # per cycle, or a list with a number for each phase
  columns: null  # the headings of the table's times; null: they are recognised
  side: auto     # left or right, where both feet have events; auto: the channels' side, or else right
  length_ratio: 1.75  # a cycle this many times longer or shorter than the median is left out; null keeps all
  cyclic: auto   # whether the end adjoins the start, for centres of activity; auto: except for movements
normalise: auto  # each channel's range, max, std or mvc, or none; auto: range for raw EMG, else none
mvc:             # maximal contractions; naming them sets normalise=mvc
  _target_: emgsyn.analysis.synergies.mvc.MaximalContractions
  path: null     # a recording, a folder, or a manifest with subjects
  labels: null   # or the labels of such trials in the data; normalise=mvc finds those called MVC
  window_ms: 500
shared_scale: true    # a person's labels, sessions or files share one scale; false scales each by itself
keep_channels: false  # true: flat channels and unused inputs are analysed too

rank: auto       # a number, or auto for rank_rule
max_rank: null   # 10 by default, or the number of channels if that is less
solver: hals     # hals, anls, mu or kl
start: nndsvd    # nndsvd: one NNDSVD start among the random ones; random: all are random
restarts: 10
sparsity: 0.0    # an L1 penalty on the weights; try 0.01 to 0.1

resamples: 100          # of the bootstrap, which needs five trials or cycles; 0 for none
cluster_threshold: 0.5  # a synergy's cluster is the channels above this share of its largest weight
group_threshold: 0.75   # the mean cosine at which people's synergies count as the same

compare: auto  # one or two columns of the manifest, such as [group,session]; auto: group, and the column of by
statistics:
  _target_: emgsyn.analysis.synergies.statistics.Statistics
  test: t           # Welch's or the paired t test; or rank, for Mann and Whitney's or Wilcoxon's
  correction: holm  # holm, fdr or none
  alpha: 0.05
  permutations: 9999
  seed: ${seed}

antagonists: null  # pairs for a co-contraction index, such as [[TA,SO]] or [[TA,[GM,GL]]]
bursts:            # each muscle's onsets and offsets; null leaves them out
  _target_: emgsyn.dsp.muscle_bursts.BurstDetector
  threshold: 0.25  # a burst reaches this share of the way from rest to the peak, and ends below half of it
  least_ms: 50     # shorter pauses are bridged, and shorter bursts dropped
  contrast: 3.0    # a channel whose peak is under this many times its rest has none

trainer:
  accelerator: cpu
