problems:
  table: {_target_: problem.table}
  valley: {} # one of ropex's own
collections: [] # the ranking's problems: quick, noiseless, noisy or further
methods:
  ropex: {} # A built-in method brings its own grid.
  ir_eg: {}
  mine: {_target_: method.extragradient, grid: {step_size: [0.01, 0.03, 0.1, 0.3]}}
evaluations: 4000
trials: 9 # the most settings that any method may try on a problem
replications: 10
