# @package _global_
# The step that the authors' script for Figure 3 takes on problem=traffic, for method=ir_eg.
method:
  step_size: ${ropex.scripts_step:${problem.n_a}}
