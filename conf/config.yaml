defaults:
  - ropex_schema
  - _self_
  - method: ropex
  - problem: traffic # after the method, so that a problem may choose another
  - policy: monotone
  - tracking: mlflow
  - override hydra/help: ropex
  - override hydra/output: ropex
  - override hydra/sweeper: ropex
  - override hydra/job_logging: disabled

iterations: 5000000 # K
evaluations: null # a budget of operator evaluations, in place of iterations
batch_size: null # B. null leaves it to the policy: 1, or K for minibatch.
tolerance: 1.0e-6 # the accuracy that converged stands for
time_limit: null # seconds, after which a run ends with its best answer
replications: 10
seed: 0

# null takes a constant from the problem. D_X is the radius that an unbounded set needs.
constants:
  L_F: null
  L_H: null
  M_F: null
  M_H: null
  sigma_F: null
  sigma_H: null
  mu_H: null
  D_X: null
  alpha: null
  B_H: null

checkpoints: 100 # about how many rows trace.csv has for each replication
gaps: auto # auto, exact, bound, distance or none
check: true # refuse an operator that is seen not to be monotone

threads: null # null shares out the cores. Never changes a result.
resume: false # continue what was interrupted, and skip what finished
save_seconds: 3 # how often a long run saves its state
scale: full # quick shrinks an experiment
metric: null # what a job returns to an optimising sweeper, such as relative_error

hydra:
  job:
    name: ropex
    config:
      override_dirname:
        exclude_keys: [resume]
  callbacks:
    ropex:
      _target_: ropex.suite.sweeps.foreign.OtherSweepers
