# Reaches with their direction as the label. Without a path, a simulated cohort.
defaults:
  - files
  - _self_

_target_: emgsyn.reaching.reaches.load_reaches
position: null        # the hand's signals, such as [x, y]; names like hand_x are found without it
patients: [patient*]  # subjects or groups who are not healthy, by name or pattern
controls: null        # the healthy ones of the group column; names like control are found without it

simulation:
  _target_: emgsyn.reaching.simulator.simulate_reaches
  _partial_: true
  seed: 0
  healthy: ${oc.select:cohort.healthy,9}  # a recipe may ask for a cohort of its own
  severities: ${oc.select:cohort.severities,[0.25,0.4,0.55,0.7,0.8,0.9,1.0]}  # one patient for each
  directions: 4  # or 8
  durations_s: [0.3, 0.6, 1.0]
  repetitions: ${oc.select:cohort.repetitions,5}  # of each direction at each duration
  fs: 1000
  variability: 0.35  # of each muscle's log drive and log tone between trials, as in real pushes
