# @package _global_
# Each K gets random numbers of its own, so that the points of a fitted rate are independent.
seed: ${iterations}
