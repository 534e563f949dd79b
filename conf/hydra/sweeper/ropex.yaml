_target_: hydra_plugins.ropex_sweeper.RopexSweeper
params: {} # key: values, as on the command line
cases: [] # each is a line of overrides, swept together with params
quick: {} # with scale=quick: values that overrule the above, and perhaps other cases
