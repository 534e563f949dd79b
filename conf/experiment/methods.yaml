# @package _global_
# How R-OpEx and the baselines that the paper compares with proceed, on generated problems with many inner solutions.
tracking:
  experiment: methods
evaluations: 200000
replications: 4
seed: 0
checkpoints: 40
gaps: bound
hydra:
  sweeper:
    params:
      problem: least_norm,skew,matrix_game,monotone_game,regression,nonsmooth
    cases:
      - method=ropex policy=monotone,smooth_strongly_monotone
      - method=ir_eg,ir_eg_strong,ine_ireg,arb_irg,pair_ig
      - method=adaptive method.polish=false
    quick:
      problem: nonsmooth
      evaluations: 5000
      checkpoints: 10
