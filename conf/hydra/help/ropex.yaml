app_name: ropex
header: "ropex solves hierarchical variational inequalities, and records each run in a folder and in MLflow."
footer: "Hydra's own flags, such as --cfg job and --config-dir: ropex --hydra-help"
template: |
  ${hydra.help.header}

  == Examples ==
  ropex                                       the paper's stochastic traffic experiment
  ropex problem=game policy=strongly_monotone iterations=100000
  ropex problem.n_a=2 problem.noise=0 method=ir_eg evaluations=500000
  ropex -m policy.eta_exponent=0.125,0.25,0.5 batch_size=1,16 hydra/launcher=joblib
  ropex -m +experiment=figure3                one of the experiments below
  ropex problem=program problem.path=model.mps
  ropex problem=affine problem.path=data.npz method=auto
  ropex problem=network problem.path=DIR tolerance=1e-10
  ropex ... resume=true                       continue what was interrupted
  ropex problem=network --help                show the keys of another problem
  ropex --config-path RUN_FOLDER              run a saved config again
  ropex init DIR                              make a project for a method of your own
  ropex study FILE                            tune and compare methods, with figures and a table
  ropex compare FOLDER...                     pool runs, name the best setting and fit rates
  ropex upload FOLDER                         send finished runs to MLflow later
  ropex ui                                    compare the latest sweep in the MLflow UI

  == Groups: choose with group=option ==
  $APP_CONFIG_GROUPS
  == Keys: set with key=value ==
  iterations is K, and evaluations is a budget of operator calls in its place. batch_size is B.
  tolerance is the accuracy of method=auto, exact and adaptive. policy applies to method=ropex.
  A constant that is null comes from the problem. tracking=none turns MLflow off.

  $CONFIG
  ${hydra.help.footer}
