defaults:
  - data: reach
  - data@reference: reach
  - _self_

output_dir: runs/${now:%Y-%m-%d_%H-%M-%S}
seed: 0

data:  # the person to assess; several are assessed one by one
  simulation:
    healthy: 0
    severities: [0.9]
reference:  # healthy people; without a path, the controls of data's group column
  # Their rate, channels and position default to those of data.
  fs: ${data.fs}
  channels: ${data.channels}
  position: ${data.position}
  simulation:
    severities: []
    directions: ${data.simulation.directions}

# onset: each level is read at the start of a brief movement, such as a reach. whole: it is the mean over a
# trial, for cyclic and sustained tasks. auto chooses from the signals.
measure: auto
visits: true  # a person's sessions are assessed apart, and shown side by side; false pools them

onsets:
  _target_: emgsyn.reaching.onsets.FindOnsets
  source: auto      # manifest, position or emg; auto is the first of these that the data has
  emg_lead_ms: 100  # how long the EMG precedes the movement; added to an onset found in the EMG
  longest_ms: 1000  # with no hand position, a movement ends with its EMG or after this long
  rest_s: 1.0       # each trial is extended this far back into its recording, but not into another trial
window_ms: 200  # each muscle's level is its RMS in a window of this length
after_ms: 100   # that window ends this long after the onset
filter:
  _target_: emgsyn.dsp.filters.NominalFiltering
  low_hz: 20
  high_hz: 450
  mains_hz: auto
  notch_width_hz: 6.0

angles: {}          # degrees anticlockwise from the right, for labels that name no direction: +angles.cup=45
antagonists: null   # such as [[biceps,triceps]]; null pairs muscles of opposite tuning in the reference
false_flags: 0.05   # a bound on the share of a healthy person's muscle-task pairs that are flagged
narrowing: 2.0      # at onsets, that bound is this many times larger for a clearly affected person; 1 never narrows
reliable_from: 0.8  # decoding is reliable if its whole 95% interval is at or above this accuracy
synergy_r2: 0.95    # a person's rank is the smallest that gives this R²

feedback:
  _target_: emgsyn.reaching.assessment.feedback.Feedback
  cue: null  # one direction or task; null gives outputs for all
  step_ms: 20
  until_ms: 600
