_target_: ropex.game
noise: 1.0
start: [25.0, 10.0]
