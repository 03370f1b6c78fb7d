# Front ends side by side; any others can be joined in the same way.
defaults:
  - synergy@parts.synergy
  - hudgins@parts.hudgins
  - _self_

_target_: emgsyn.decoder.combined.Combined
