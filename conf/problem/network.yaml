defaults:
  - road/options
  - _self_

_target_: ropex.network
path: ??? # a folder of TNTP, GMNS, CSV or OMX files
links: null # these three name a file that is not found by its name
trips: null
nodes: null
reference_flows: null # these two name a file with which the flows are compared
counts: null
classes: null # such as {car: {}, truck: {car_equivalent: 2}}. Also trips, toll_factor, distance_factor, uses, closed_links
unreachable: refuse # or drop the trips that no route serves
vdf: null # bpr or conical for all links. null takes it from the file
capacity_per_lane: null # null means true for GMNS, and false otherwise
length_unit: null # m, km, mi or ft, for times that come from speeds
speed_unit: null # kph, mph or m/s
blank_time: null # a time for the links that have none, or closed
period_hours: null # the period of the trips, by which capacities are multiplied. null takes it from settings.csv, or else 1
ignore: null # files, columns and TNTP tags that count as absent, as in [movement.csv]
