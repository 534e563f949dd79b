"""R-OpEx and the Newton polish on link weights."""
