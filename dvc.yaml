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
      # All that the stage imports and reads, as a test checks. The figures in src/ropex/plots cannot change a number.
      deps:
        - conf/hydra
        - conf/method
        - conf/policy
        - conf/problem
        - conf/tracking
        - conf/variant
        - experiments/__init__.py
        - experiments/__main__.py
        - experiments/edits.py
        - experiments/locations.py
        - experiments/stage.py
        - experiments/unedited.yaml
        - src/hydra_plugins
        - src/ropex/__init__.py
        - src/ropex/__main__.py
        - src/ropex/api.py
        - src/ropex/core
        - src/ropex/driver
        - src/ropex/errors.py
        - src/ropex/files
        - src/ropex/frameworks
        - src/ropex/methods
        - src/ropex/native
        - src/ropex/polyhedral
        - src/ropex/problems
        - src/ropex/progress.py
        - src/ropex/roads
        - src/ropex/runtime
        - src/ropex/selection
        - src/ropex/statistics.py
        - src/ropex/suite
      params:
        - conf/config.yaml:
        - conf/experiment/${item}.yaml:
      outs:
        - outputs/results/${item}
        - outputs/timings/${item}.csv
      metrics:
        - outputs/results/${item}.json
  study:
    foreach: [search, ranking, noise]
    do:
      cmd: python -m experiments ${item} ${scale}
      deps:
        - experiments/${item}
        - experiments/__init__.py
        - experiments/__main__.py
        - experiments/bounds
        - experiments/data
        - experiments/edits.py
        - experiments/locations.py
        - experiments/rules.py
        - experiments/stage.py
        - src/ropex/__init__.py
        - src/ropex/api.py
        - src/ropex/core
        - src/ropex/driver
        - src/ropex/errors.py
        - src/ropex/files
        - src/ropex/frameworks
        - src/ropex/methods
        - src/ropex/native
        - src/ropex/polyhedral
        - src/ropex/problems
        - src/ropex/progress.py
        - src/ropex/roads
        - src/ropex/runtime
        - src/ropex/selection
        - src/ropex/statistics.py
        - src/ropex/suite
      outs:
        - outputs/results/${item}
      metrics:
        - outputs/results/${item}.json
  report:
    cmd: python -m experiments report ${scale}
    deps:
      - experiments/__init__.py
      - experiments/__main__.py
      - experiments/bounds
      - experiments/locations.py
      - experiments/markdown.py
      - experiments/report
      - experiments/rules.py
      - outputs/results
      - outputs/timings
      - src/ropex
    outs:
      - docs/reproduction.md:
          cache: false
      - docs/ranking.md:
          cache: false
      - docs/figures/examples:
          cache: false
      - docs/figures/ranking:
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
  - docs/figures/reproduction/contradicted.png
  - docs/figures/reproduction/rates.png
  - docs/figures/reproduction/eta_exponent.png
  - docs/figures/reproduction/networks.png
  - docs/figures/reproduction/floor.png
  - docs/figures/ranking/without_noise.png
  - docs/figures/ranking/with_noise.png
