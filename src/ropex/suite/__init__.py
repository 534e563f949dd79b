"""The command line: configs in, run folders and MLflow runs out."""
