"""The tables that planners want from a solved network."""
