# Written by `python -m experiments adopt`. See edits.py.
config:
  iterations: 5000000
  evaluations: null
  batch_size: null
  tolerance: 1.0e-06
  time_limit: null
  replications: 10
  seed: 0
  constants.L_F: null
  constants.L_H: null
  constants.M_F: null
  constants.M_H: null
  constants.sigma_F: null
  constants.sigma_H: null
  constants.mu_H: null
  constants.D_X: null
  constants.alpha: null
  constants.B_H: null
  checkpoints: 100
  gaps: auto
  check: true
  threads: null
  resume: false
  save_seconds: 3
  scale: full
  metric: null
anytime:
  tracking.experiment: anytime
  iterations: 1000000
  replications: 16
  seed: 0
  hydra.sweeper.params.problem: traffic,game,nonsmooth,ramp
  hydra.sweeper.params.policy: monotone,anytime
batch_size:
  tracking.experiment: batch_size
  replications: 48
  checkpoints: 15
  hydra.sweeper.params.iterations: 1000,10000,100000,1000000
  hydra.sweeper.cases:
  - batch_size=1,16,256
  - batch_size=16,256 policy.eta_exponent=0.375
  - policy=minibatch
congestion:
  tracking.experiment: congestion
  iterations: 5000000
  replications: 10
  seed: 0
  hydra.sweeper.params.problem.n_a: 1.0,1.5,2.0,2.5,3.0
eta_exponent:
  tracking.experiment: eta_exponent
  replications: 48
  checkpoints: 15
  hydra.sweeper.params.problem: ramp,valley,nonsmooth
  hydra.sweeper.params.policy.eta_exponent: 0.125,0.25,0.375,0.5
  hydra.sweeper.params.iterations: 1000,10000,100000,1000000,10000000
  hydra.sweeper.cases:
  - policy=monotone
  - problem=ramp policy.eta_exponent=2.0 iterations=1000000
figure2:
  tracking.experiment: figure2
  replications: 10
  seed: 0
  hydra.sweeper.params.iterations: 500000,5000000
figure3:
  tracking.experiment: figure3
  problem.noise: 0.0
  evaluations: 500000
  replications: 1
  hydra.sweeper.params.problem.n_a: 1.0,1.5,2.0,2.5,3.0
  hydra.sweeper.cases:
  - policy=smooth
  - method=ir_eg
  - policy=constant_step +variant=scripts_ropex_step
  - method=ir_eg +variant=scripts_ir_eg_step
  - policy=constant_step +variant=scripts_ropex_step problem.start=[127,67,14,7,407,639,485,1167]
  - method=ir_eg +variant=scripts_ir_eg_step problem.start=[127,67,14,7,407,639,485,1167]
figure4:
  tracking.experiment: figure4
  iterations: 5000000
  replications: 10
  seed: 0
  hydra.sweeper.params.policy: monotone,strongly_monotone
  hydra.sweeper.cases:
  - constants.D_X=null
  - constants.D_X=1.0 constants.L_F=2.8284
methods:
  tracking.experiment: methods
  evaluations: 200000
  replications: 4
  seed: 0
  checkpoints: 40
  gaps: bound
  hydra.sweeper.params.problem: least_norm,skew,matrix_game,monotone_game,regression,nonsmooth
  hydra.sweeper.cases:
  - method=ropex policy=monotone,smooth_strongly_monotone
  - method=ir_eg,ir_eg_strong,ine_ireg,arb_irg,pair_ig
  - method=adaptive method.polish=false
networks:
  tracking.experiment: networks
  problem.size: 10
  tolerance: 1.0e-10
  evaluations: 30000
  replications: 1
  hydra.sweeper.params.problem.demand_scale: 1.0,0.5,2.0
  hydra.sweeper.params.method.polish: true,false
rates:
  tracking.experiment: rates
  replications: 96
  checkpoints: 5
  hydra.sweeper.params.iterations: 1000,10000,100000,1000000,10000000
  hydra.sweeper.cases:
  - policy=monotone problem=nonsmooth,ramp,probe,valley,game
  - policy=strongly_monotone problem=nonsmooth,corner,probe,valley,game
  - policy=strongly_monotone problem=valley problem.noise=0.0
  - policy=anytime problem=nonsmooth,ramp,valley,game
  - policy=minibatch problem=ramp,probe,valley
  - policy=smooth problem=ramp,valley problem.inner_noise=0.0
  - policy=smooth problem=probe problem.inner_noise=0.0 problem.pull=1.0
  - policy=smooth_strongly_monotone problem=probe,valley problem.inner_noise=0.0
  - policy=smooth_strongly_monotone problem=game,valley problem.noise=0.0
  - policy=sharp problem=game,ramp
  - policy=sharp,sharp_strongly_monotone problem=probe problem.pull=1.0
  - policy=sharp_strongly_monotone problem=game
  - policy=monotone,strongly_monotone,anytime,sharp_strongly_monotone,repaired problem=wall
  - policy=repaired problem=nonsmooth,corner,probe,valley,game
  - policy=repaired problem=nonsmooth,corner policy.eta_exponent=0.25
  - policy=repaired problem=corner,valley problem.inner_noise=0.0
strong_monotonicity:
  tracking.experiment: strong_monotonicity
  iterations: 1000000
  replications: 16
  seed: 0
  hydra.sweeper.params.problem: game,probe,valley,corner,nonsmooth
  hydra.sweeper.cases:
  - policy=monotone,strongly_monotone,repaired
  - policy=repaired policy.eta_exponent=0.25
