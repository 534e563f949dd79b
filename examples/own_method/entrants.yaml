heavy ball:
  _target_: heavy_ball.HeavyBall
  grid: {momentum: [0.9]}
  noisy_grid: {step_size_times: [0.1]}
