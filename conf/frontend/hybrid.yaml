# Synergy activations; the log amplitudes, log covariance and spectral shape of each window over its level;
# and two features of LS4.
defaults:
  - synergy@parts.synergy
  - features@parts.features
  - _self_

_target_: emgsyn.decoder.combined.Combined
parts:
  synergy:
    envelope: mav
    max_rank: 8
    restarts: 4
    output: activations  # their shares mislead at rest on another day
    fine_tune: false  # it gains nothing here, and the LDAs are fitted before it
    anchor: 0.0  # if fine-tuned: the other features carry it through a shift
  features:
    names: [log_mav, mfl, log_covariance]
    log_floor: 0.1
    relative: true
    absolute: [msr, wamp]
    for_classes: [ar]  # a regressor overfits them
    for_targets: [rms]
