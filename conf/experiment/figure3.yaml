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
      # The scripts' step is sqrt(1/2) over the Frobenius norm of F's matrix at n_a = 1.
      - policy=constant_step policy.step_size=0.20412
      - method=ir_eg method.step_size=0.20412
      # They also start at a random point of the box. This is one such draw.
      - policy=constant_step policy.step_size=0.20412 problem.start=[127,67,14,7,407,639,485,1167]
      - method=ir_eg method.step_size=0.20412 problem.start=[127,67,14,7,407,639,485,1167]
    quick:
      evaluations: 20000
      problem.n_a: 1.0
      checkpoints: 20
