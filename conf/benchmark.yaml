# Every key of emgsyn train may be given too, such as data.fs=200 or window_ms=150. It applies to all models.
output_dir: runs/${now:%Y-%m-%d_%H-%M-%S}  # give the same one again to continue, or to add models or people
data:
  path: null      # a manifest, folder or file, or a list of them
models: null      # as in [lda,hybrid,[model=lda,frontend=ls4]]; null compares the default with a plain baseline
protocol: within  # within, new_session or new_person, or a list of them
reference: null   # the model that each other is tested against; null tests every pair
correction: holm  # for the number of tests: holm, fdr or none
keep: false       # true keeps each decoder as a run
jobs: 1           # the fits that run at once, each on one thread
launcher: joblib  # slurm submits that many jobs; local tries such jobs on this machine
slurm:            # parameters of submitit; add others as in +slurm.slurm_partition=cpu
  timeout_min: 120
