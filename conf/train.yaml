# Each entry below wins over those above it, and the command line wins over all. A run starts by
# printing what its model, data set and recipe have changed. docs/reference/settings.md has an example.
defaults:
  - _self_
  - trainer: default
  - optimizer: adamw
  - scheduler: none
  - loss: auto
  - logger: tensorboard
  - callbacks: null
  - split: auto
  - frontend: log_rms
  - model: hybrid
  - data: hdemg
  - optional preset: ${data}  # the training defaults of that data set; ~preset leaves them out
  - controller: null  # the front end and model for control; by default blend
  - drift: null  # a change of the simulated forearm
  - experiment: null
  - sweep: null

output_dir: runs/${now:%Y-%m-%d_%H-%M-%S}
cache_dir: ${oc.env:EMGSYN_CACHE,'~/.cache/emgsyn'}  # fitted front ends and frames; null keeps none
seed: 0
resume: false       # true continues a finished run; an interrupted one continues by itself
init_from: null     # a run to fine-tune; it gives its front end, weights and training settings
freeze: []          # parts that training leaves alone: frontend, model, or names within the model
per_subject: false  # true trains one decoder for each person
adapt: false        # true follows a moved band and decodes around bad electrodes, with no labels
combine: []         # pairs of motions to decode from the single ones, as in [flexion+fist]
align: false        # true takes the labels for cues, and finds when the person started, held and let go
commands: false     # true gives one steady command for each gesture; output.commands has its delay
control: []         # joints to control in proportion to the effort, as in [flexion/extension,fist]
robustness: true    # the report scores the decoder under simulated damage
jobs: null          # the people or folds that train at once, each on one thread; null is one, on all threads
launcher: joblib    # slurm submits that many jobs; local tries such jobs on this machine
slurm:              # parameters of submitit; add others as in +slurm.slurm_partition=cpu
  timeout_min: 120
window_ms: 200
step_ms: 50

filter:  # each frequency is a number, auto or null
  _target_: emgsyn.dsp.filters.Filtering
  low_hz: auto
  high_hz: auto
  order: 4
  mains_hz: auto
  harmonics: 5
  notch_width_hz: 2.0

augment:  # altered copies of training windows; each amount is a standard deviation
  _target_: emgsyn.training.augmentation.Augmentation
  windows: 0
  gain: 0.15   # log gain of each channel
  effort: 0.2  # log gain of all channels
  contraction: 0.0  # log strength of a motion, above an unchanged resting level
  shift: 0.25  # electrode spacings
  rest: true   # vary the pattern of the resting class

adaptation:  # what adapt=true does
  _target_: emgsyn.adaptation.settings.Adaptation
  electrodes: true  # notice flat and noisy electrodes, and decode around them
  drift: true       # follow the placement, the gains and slow changes
  band: auto        # whether the channels lie in order around the limb, so that they may rotate

proportional:  # what control does
  _target_: emgsyn.control.proportional.task.Control
  mixtures: 6000   # made windows of one or two joints, at any strength
  cross_talk: 0.1  # a joint is silent below this share of the largest output
  exponent: 0.85   # the power of the outputs' length

output:  # the stages after the head, in order
  evidence:
    _target_: emgsyn.reaching.evidence.Accumulation
    enabled: false
    forget_ms: null
    commit_at: null
    commit_after_ms: 100
    rise_sd: null
  smooth:
    _target_: emgsyn.decoder.smoothing.MovingAverage
    frames: 1
  vote:
    _target_: emgsyn.decoder.smoothing.MajorityVote
    frames: 1
  reject:
    _target_: emgsyn.decoder.rejection.Rejection
    below: 0.0
    fallback: null
  commands:
    _target_: emgsyn.control.commands.Commands
    enabled: ${commands}
    delay_ms: 170  # longer gives fewer wrong commands
    rest: null     # the class that is no command; by default found by its name or its level
  speed:
    _target_: emgsyn.dsp.speed.ProportionalSpeed
    enabled: false
    rest: null

callbacks: {}  # named Lightning callbacks, each a _target_
prepare: {}   # steps that change the trials before they are split
analyses: {}  # further sections of the report
compare: {}   # named lists of overrides, each trained as a variant
