"""The sets X, each with its projection."""
