collections: [quick] # For the whole ranking: [noiseless, noisy, further]
methods:
  ropex: {}
  bi_sg: {}
  heavy ball:
    _target_: heavy_ball.HeavyBall
    grid: {momentum: [0.5, 0.9, 0.99], step_size_times: [0.3, 1, 1.8]}
    noisy_grid: {momentum: [0, 0.5, 0.9], step_size_times: [0.01, 0.1, 1]}
evaluations: 2000
replications: 5
