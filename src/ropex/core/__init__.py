"""Sets, operators, problems, measures and the driver that runs every method."""
