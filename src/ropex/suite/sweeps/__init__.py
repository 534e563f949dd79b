"""Many runs: their grid, their folders, their launch and their summary."""
