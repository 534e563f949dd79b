_target_: ropex.Adaptive
memory: null # blocks that Anderson acceleration recalls. 0 turns it off.
polish: true # allow Newton steps
