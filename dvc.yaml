stages:
  experiment:
    foreach:
      - figure2
      - figure3
      - figure4
      - eta_exponent
      - batch_size
      - strong_monotonicity
      - anytime
      - congestion
      - rates
      - methods
      - networks
    do:
      cmd: python -m experiments run ${item} ${scale}
      # All that can change a number. src/ropex/plots cannot, so it is left out.
      deps:
        - conf/hydra/sweeper
        - conf/method
        - conf/policy
        - conf/problem
        - experiments/stage.py
        - src/ropex/core
        - src/ropex/methods
        - src/ropex/native
        - src/ropex/problems
        - src/ropex/suite/build.py
        - src/ropex/suite/curves.py
        - src/ropex/suite/files.py
        - src/ropex/suite/grid.py
        - src/ropex/suite/job.py
        - src/ropex/suite/results.py
      params:
        - conf/config.yaml:
        - conf/experiment/${item}.yaml:
      outs:
        - outputs/results/${item}
        - outputs/timings/${item}.csv
      metrics:
        - outputs/results/${item}.json
  report:
    cmd: python -m experiments report ${scale}
    deps:
      - experiments/markdown.py
      - experiments/report
      - outputs/results
      - outputs/timings
      - src/ropex/plots
    outs:
      - docs/reproduction.md:
          cache: false
      - docs/figures/reproduction:
          cache: false
    metrics:
      - docs/verdicts.json:
          cache: false

plots:
  - figure2:
      x: iteration
      y:
        outputs/results/figure2/curves.csv: feasibility_gap
      template: experiments/curves.vl.json
  - figure3:
      x: oracle_calls_inner
      y:
        outputs/results/figure3/curves.csv: phi
      template: experiments/curves.vl.json
  - figure4:
      x: iteration
      y:
        outputs/results/figure4/curves.csv: objective_excess
      template: experiments/curves.vl.json
  - methods:
      x: oracle_calls_inner
      y:
        outputs/results/methods/curves.csv: distance
      template: experiments/curves.vl.json
  - docs/figures/reproduction/rates.png
  - docs/figures/reproduction/eta_exponent.png
  - docs/figures/reproduction/networks.png
