stages:
  study:
    # The study has a cache of its own, so an edit reruns only the runs that it concerns.
    cmd: ropex study study.yaml
    deps:
      - method.py
      - problem.py
    params:
      - study.yaml:
    outs:
      - outputs/studies/study/results.csv:
          cache: false
      - outputs/studies/study/tuning.csv:
          cache: false
      - outputs/studies/study/problems.csv:
          cache: false
      - outputs/studies/study/curves.pdf:
          cache: false
      - outputs/studies/study/profile.pdf:
          cache: false
      - outputs/studies/study/table.tex:
          cache: false
      - outputs/studies/study/report.html:
          cache: false
