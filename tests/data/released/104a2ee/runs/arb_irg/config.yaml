problem:
  _target_: ropex.valley
  noise: 1.0
  inner_noise: 1.0
  start:
  - 0.5
  - -0.5
method:
  _target_: ropex.RandomBlockIRG
  eta_scale: 1.0
  weight_exponent: 0.5
  step_size: null
  blocks: 4
policy:
  name: monotone
  eta_exponent: 0.25
  step_size: null
iterations: 5000000
evaluations: 8000
batch_size: null
tolerance: 1.0e-06
time_limit: null
replications: 1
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
checkpoints: 12
gaps: auto
check: true
tracking:
  enabled: false
  uri: sqlite:///outputs/mlflow.db
  experiment: ropex
  run_name: null
threads: null
resume: false
save_seconds: 3.0
scale: full
metric: null
