"""MLflow: the store, the mirror of a run folder in it, and its UI."""
