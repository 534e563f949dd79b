problem:
  _target_: ropex.game
  noise: 1.0
  start:
  - 25.0
  - 10.0
method:
  _target_: ropex.ROpEx
policy:
  name: monotone
  eta_exponent: 0.25
  step_size: null
iterations: 200000
evaluations: null
batch_size: null
tolerance: 1.0e-06
replications: 2
seed: 0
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
checkpoints: 6
gaps: auto
check: true
tracking:
  enabled: false
  uri: sqlite:///outputs/mlflow.db
  experiment: ropex
  run_name: null
threads: 1
resume: false
save_seconds: 3.0
scale: full
