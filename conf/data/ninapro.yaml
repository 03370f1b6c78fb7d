# A Ninapro file or folder: glove angles from EMG, with one decoder per person.
defaults:
  - override /model@_global_.model: tcn

_target_: emgsyn.data.datasets.ninapro.load_ninapro
path: null
fs: null                # follows from the layout of DB1 to DB8
channels: null
targets: auto           # the glove, else the forces, else the movements; [] classifies the movements
labels: null
subjects: null
lead_s: 1.0             # the rest before each movement that belongs to its trial
test_repetitions: null  # 2, 5 and 7; in DB8, the third acquisition instead
