_target_: hydra_plugins.ropex_sweeper.RopexSweeper
params: {} # key: values, as on the command line
cases: [] # each is a line of overrides, swept together with params
quick: {} # replaces entries of params when scale=quick
