# @package _global_
# Early reach direction: synergy activations into Gaussian mixtures, with evidence accumulated from the onset.
# These settings suit few repetitions and slow efforts; reach_gmm_paper has the published ones.
defaults:
  - override /split: stratified
  - override /frontend: reach_levels
  - override /model: gmm
  - override /data: reach

cohort: {healthy: 1, severities: [], repetitions: 20}  # what is simulated without data.path
data:
  skip_s: 0.0  # keep the start of each trial, since the onset may lie there

per_subject: true
window_ms: 150
step_ms: 10
gmm_components: phases
filter:
  _target_: emgsyn.dsp.filters.NominalFiltering
  low_hz: 20
  high_hz: 450
  notch_width_hz: 6.0  # a narrower notch still rings when the movement starts

prepare:
  onsets:
    _target_: emgsyn.reaching.onsets.FindOnsets
    source: auto      # manifest, position or emg; auto is the first of these that the data has
    emg_lead_ms: 0    # how long the EMG precedes the movement; added to an onset found in the EMG
    longest_ms: 1000  # with no hand position, a movement ends with its EMG or after this long
    rest_s: 1.0       # each trial is extended this far back into its recording, but not into another trial
  frames:
    _target_: emgsyn.reaching.onsets.DuringMovement
    before_ms: 60  # frames are learnt and scored from this long before the onset
    # They end at this share of the movement's duration. Later frames are left out: deceleration
    # uses the antagonists, so it resembles a reach in the opposite direction.
    share: 0.6

output:
  evidence:
    enabled: true
    forget_ms: auto  # sustained efforts forget early frames, and reaches that are braked do not
    rise_sd: 4.0     # start when the EMG rises above its recent rest, as well as above a fixed level

analyses:
  decision:
    _target_: emgsyn.reaching.timecourse_report.DecisionOverTime
    forget_ms: 100  # the report compares the exported rule with one that forgets and one that commits
    commit_at: 0.9

compare:
  One mixture per class: [model=gmm]
  Joint mixture: [model=joint_gmm]
