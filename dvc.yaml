# Each stage depends on all that can change its numbers, and on no more, as a test checks. DVC cannot splice a list into
# `deps`, so what is a stage's own goes in the places a to k. A place that it does not need repeats a shared file.
vars:
  - unused: &unused
      a: src/ropex/errors.py
      b: src/ropex/errors.py
      c: src/ropex/errors.py
      d: src/ropex/errors.py
      e: src/ropex/errors.py
      f: src/ropex/errors.py
      g: src/ropex/errors.py
      h: src/ropex/errors.py
      i: src/ropex/errors.py
      j: src/ropex/errors.py
      k: src/ropex/errors.py

stages:
  experiment:
    foreach:
      figure2:
        <<: *unused
        a: src/ropex/problems/traffic.py
        b: conf/problem/traffic.yaml
      figure3:
        <<: *unused
        a: src/ropex/problems/traffic.py
        b: conf/problem/traffic.yaml
        c: src/ropex/methods/extragradient.py
        d: src/ropex/methods/gradient_step.py
        e: conf/method/ir_eg.yaml
      figure4:
        <<: *unused
        a: src/ropex/problems/small.py
        b: conf/problem/game.yaml
      eta_exponent:
        <<: *unused
        a: src/ropex/problems/small.py
        b: conf/problem/ramp.yaml
        c: conf/problem/valley.yaml
        d: conf/problem/nonsmooth.yaml
      batch_size:
        <<: *unused
        a: src/ropex/problems/small.py
        b: conf/problem/valley.yaml
      strong_monotonicity:
        <<: *unused
        a: src/ropex/problems/small.py
        b: conf/problem/game.yaml
        c: conf/problem/probe.yaml
        d: conf/problem/valley.yaml
        e: conf/problem/corner.yaml
        f: conf/problem/nonsmooth.yaml
      anytime:
        <<: *unused
        a: src/ropex/problems/small.py
        b: src/ropex/problems/traffic.py
        c: conf/problem/traffic.yaml
        d: conf/problem/game.yaml
        e: conf/problem/nonsmooth.yaml
        f: conf/problem/ramp.yaml
      congestion:
        <<: *unused
        a: src/ropex/problems/traffic.py
        b: conf/problem/traffic.yaml
      rates:
        <<: *unused
        a: src/ropex/problems/small.py
        b: conf/problem/nonsmooth.yaml
        c: conf/problem/ramp.yaml
        d: conf/problem/probe.yaml
        e: conf/problem/valley.yaml
        f: conf/problem/game.yaml
        g: conf/problem/corner.yaml
        h: conf/problem/wall.yaml
      methods:
        <<: *unused
        a: src/ropex/problems/small.py
        b: src/ropex/problems/gallery.py
        c: src/ropex/problems/builders.py
        d: conf/problem
        e: conf/method
        f: src/ropex/methods/extragradient.py
        g: src/ropex/methods/incremental.py
        h: src/ropex/methods/gradient_step.py
        i: src/ropex/methods/auto.py
        j: src/ropex/methods/adaptive
        k: src/ropex/methods/routing
      networks:
        <<: *unused
        a: src/ropex/roads
        b: src/ropex/files
        c: conf/problem/grid_city.yaml
        d: conf/problem/road
        e: conf/method/adaptive.yaml
        f: src/ropex/methods/auto.py
        g: src/ropex/methods/adaptive
        h: src/ropex/methods/routing
    do:
      cmd: python -m experiments run ${key} ${scale}
      deps:
        - ${item.a}
        - ${item.b}
        - ${item.c}
        - ${item.d}
        - ${item.e}
        - ${item.f}
        - ${item.g}
        - ${item.h}
        - ${item.i}
        - ${item.j}
        - ${item.k}
        - conf/hydra/sweeper/ropex.yaml
        - conf/method/ropex.yaml
        - conf/policy
        - conf/variant
        - experiments/edits.py
        - experiments/locations.py
        - experiments/summary.py
        - experiments/stage.py
        - experiments/unedited.yaml
        - src/ropex/core
        - src/ropex/driver
        - src/ropex/errors.py
        - src/ropex/methods/policies.py
        - src/ropex/methods/r_opex.py
        - src/ropex/methods/theory.py
        - src/ropex/native
        - src/ropex/polyhedral
        - src/ropex/runtime
        - src/ropex/selection
        - src/ropex/suite/cli/arguments.py
        - src/ropex/suite/cli/task.py
        - src/ropex/suite/config
        - src/ropex/suite/files.py
        - src/ropex/suite/runs
        - src/ropex/suite/sweeps
      params:
        - conf/config.yaml:
        - conf/experiment/${key}.yaml:
      outs:
        - outputs/results/${key}
        - outputs/timings/${key}.csv
      metrics:
        - outputs/results/${key}.json
  study:
    foreach:
      search:
        <<: *unused
        a: experiments/search
        b: experiments/bounds
        c: experiments/rules.py
        d: src/ropex/statistics.py
        e: src/ropex/api.py
      ranking:
        <<: *unused
        a: experiments/ranking.py
        b: experiments/ranking.yaml
        c: conf/study_defaults.yaml
        d: src/ropex/methods
        e: src/ropex/problems/collections
        f: src/ropex/problems/small.py
        g: src/ropex/problems/builders.py
        h: src/ropex/suite/studies
        i: src/ropex/suite/config
        j: src/ropex/suite/runs
      noise:
        <<: *unused
        a: experiments/noise
        b: src/ropex/api.py
        c: src/ropex/problems/collections
        d: src/ropex/problems/gallery.py
        e: src/ropex/problems/builders.py
        f: src/ropex/problems/small.py
        g: src/ropex/problems/traffic.py
        h: src/ropex/methods/auto.py
        i: src/ropex/methods/adaptive
        j: src/ropex/methods/routing
    do:
      cmd: python -m experiments ${key} ${scale}
      deps:
        - ${item.a}
        - ${item.b}
        - ${item.c}
        - ${item.d}
        - ${item.e}
        - ${item.f}
        - ${item.g}
        - ${item.h}
        - ${item.i}
        - ${item.j}
        - ${item.k}
        - experiments/locations.py
        - experiments/summary.py
        - src/ropex/core
        - src/ropex/driver
        - src/ropex/errors.py
        - src/ropex/methods/policies.py
        - src/ropex/methods/r_opex.py
        - src/ropex/methods/theory.py
        - src/ropex/native
        - src/ropex/polyhedral
        - src/ropex/runtime
        - src/ropex/selection
        - src/ropex/suite/files.py
      outs:
        - outputs/results/${key}
      metrics:
        - outputs/results/${key}.json
  report:
    cmd: python -m experiments report ${scale}
    deps:
      - experiments/bounds
      - experiments/locations.py
      - experiments/markdown.py
      - experiments/report
      - experiments/rules.py
      - outputs/results
      - outputs/timings
      - src/ropex/api.py
      - src/ropex/core
      - src/ropex/driver
      - src/ropex/errors.py
      - src/ropex/methods/adaptive
      - src/ropex/methods/auto.py
      - src/ropex/methods/policies.py
      - src/ropex/methods/r_opex.py
      - src/ropex/methods/routing
      - src/ropex/methods/theory.py
      - src/ropex/native
      - src/ropex/plots
      - src/ropex/polyhedral
      - src/ropex/problems
      - src/ropex/runtime
      - src/ropex/selection
      - src/ropex/statistics.py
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
