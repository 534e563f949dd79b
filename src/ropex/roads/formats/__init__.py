"""Networks and demand from the files that planners have."""
