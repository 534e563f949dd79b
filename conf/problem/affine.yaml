# @package _global_
replications: 1
problem:
  _target_: ropex.affine
  path: null # a .npz or .mat file, or a folder, that holds the parts below under their names
  # Each part may also be a file, FILE:NAME, a number or a list.
  inner_matrix: null
  inner_offset: null
  outer_matrix: null # null is the identity
  outer_offset: null
  lower: null
  upper: null
  inequality_matrix: null
  inequality_bound: null
  equation_matrix: null
  equation_target: null
  start: null
  solution: null # if known. Only the distance is measured with it.
  noise: 0.0
  decimal: null # '.' or ',', for a CSV file that could mean either
  ignore: null # arrays or files of the path that are not meant as parts, though their names say so
