# @package _global_
# Figure 3: R-OpEx against IR-EG without noise, with the steps of each theory and with those of the authors' scripts.
tracking:
  experiment: figure3
problem:
  noise: 0.0
evaluations: 500000
replications: 1
hydra:
  sweeper:
    params:
      problem.n_a: 1.0,1.5,2.0,2.5,3.0
    cases:
      - policy=smooth
      - method=ir_eg
      # The scripts take a constant step, which depends on n_a.
      - policy=constant_step +variant=scripts_ropex_step
      - method=ir_eg +variant=scripts_ir_eg_step
      # They also start at a random point of the box. This is one such draw.
      - policy=constant_step +variant=scripts_ropex_step problem.start=[127,67,14,7,407,639,485,1167]
      - method=ir_eg +variant=scripts_ir_eg_step problem.start=[127,67,14,7,407,639,485,1167]
    quick:
      evaluations: 20000
      problem.n_a: 1.0
      checkpoints: 20
