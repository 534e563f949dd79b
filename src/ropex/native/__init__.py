"""How Python source becomes cached machine code: kernels, vector lanes and random streams."""
