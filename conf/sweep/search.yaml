# @package _global_
# An Optuna search on the validation score. The same command and output_dir resume it.
defaults:
  - override /hydra/sweeper: optuna

hydra:
  mode: MULTIRUN
  sweep:
    subdir: ${now:%m%d-%H%M%S}-${hydra.job.num}  # a resumed search counts its jobs from 0 again
  sweeper:
    direction: maximize
    study_name: search
    storage: sqlite:///${output_dir}/search.db
    n_trials: 20
    n_jobs: 1  # trials proposed at once; match it to the launcher's
    sampler:
      seed: ${seed}
      n_startup_trials: 6
