# The ranking, as a study. docs/studies.md explains the keys.
collections: [noiseless, noisy, further]
evaluations: 20000
trials: 9
tuning_replications: 2
replications: 3
checkpoints: 12
gaps: distance
tracking: none # Its 2,000 final runs would take minutes to log. Add tracking=mlflow to have them there.
methods:
  ropex monotone: {_target_: ropex.ROpEx, policy: monotone}
  ropex strongly_monotone: {_target_: ropex.ROpEx, policy: strongly_monotone}
  ropex smooth: {_target_: ropex.ROpEx, policy: smooth}
  ropex smooth_strongly_monotone: {_target_: ropex.ROpEx, policy: smooth_strongly_monotone}
  ropex repaired: {_target_: ropex.ROpEx, policy: repaired}
  adaptive: {polish: false, samples_only: true}
  adaptive preconditioned: {_target_: ropex.Adaptive, samples_only: true, only: [noisy, further]}
  adaptive on passes:
    _target_: ropex.Adaptive
    # Where F is a noisy table.
    only: ["*egression: * (noisy)", "Class* (noisy)", "Integral* (noisy)", "Logistic*", "*sampled F", "Over 1,000*"]
  ir_eg: {}
  ine_ireg: {}
  tikhonov: {}
  bi_fista: {}
  ir_scg: {}
  vr_eg: {}
  ir_eg_strong: {}
  ar_ip_seg: {}
  arb_irg: {}
  pair_ig: {}
  hsdm: {}
  big_sam: {}
  bi_sg: {}
