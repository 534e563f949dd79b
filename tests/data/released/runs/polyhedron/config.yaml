problem:
  _target_: ropex.affine
  path: null
  inner_matrix:
  - - 1
    - 1
  - - 1
    - 1
  inner_offset: -1
  outer_matrix: null
  outer_offset:
  - -1
  - 0
  lower: 0
  upper: 2
  inequality_matrix:
  - - 1
    - 0
  inequality_bound: 0.75
  equation_matrix: null
  equation_target: null
  start: null
  solution: null
  noise: 0.0
  decimal: null
method:
  _target_: ropex.ROpEx
policy:
  name: monotone
  eta_exponent: 0.25
  step_size: null
iterations: 20000
evaluations: null
batch_size: null
tolerance: 1.0e-06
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
