# @package _global_
# What problem=network and problem=grid_city share.
defaults:
  - override /method: adaptive

replications: 1
problem:
  n_a: null # an exponent for every link. null keeps the network's own.
  demand_scale: 1.0
  noise: 0.0 # the standard deviation of the log of a day's demand
  toll_factor: null # null takes it from the file, or else 0
  distance_factor: null
  first_thru_node: null
  through_zones: null # whether routes may pass through zones. null leaves it to the files
  link_costs: null # a linear outer cost in place of entropy: length, toll or a CSV file
  route_costs: null # a CSV file
  select_links: [] # pairs [from, to], link ids, or sets {all: [...]} and {any: [...]}. Empty means the busiest link.
  skims: null # null makes them unless they would take most of the memory
  inspect: false # true prints how the network was read, and solves nothing
  system_optimum: false # true gives the flows of least total cost, and the price of anarchy
  decimal: null # '.' or ',', for a CSV file that could mean either
