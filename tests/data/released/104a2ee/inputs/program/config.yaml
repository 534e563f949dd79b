problem:
  _target_: ropex.program
  path: plan.lp
  prefer: 0.0
  exact_costs: false
  select: null
method:
  _target_: ropex.ROpEx
policy:
  name: monotone
  eta_exponent: 0.25
  step_size: null
iterations: 3000000
evaluations: null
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
  D_X: 10.0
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
