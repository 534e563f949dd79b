# What a study's file is laid over. docs/studies.md explains the keys.
defaults:
  - ropex_study_schema
  - _self_
  - tracking: mlflow
  - override hydra/sweeper: study
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

problems: {}
collections: []
methods: {}

evaluations: 20000 # the most samples of F, and of H, in a run
trials: 9 # the most settings that a method may try on a problem
tuning_replications: 3 # of each trial
replications: 10 # of the final runs
seed: 0

time_limit: null # seconds, for each replication
checkpoints: 40 # about how many points a curve has
gaps: final # auto measures them along the whole run, and distance not at all
check: true # refuse an operator that is seen not to be monotone

hydra:
  mode: MULTIRUN
  output_subdir: null
  sweep:
    subdir: .jobs
  help:
    template: |
      ropex study FILE [key=value ...]

      Tunes the file's methods on its problems, compares them, and writes figures and a table.
      Add hydra/launcher=joblib to use all cores, or tracking=none to leave out MLflow.

      $CONFIG
