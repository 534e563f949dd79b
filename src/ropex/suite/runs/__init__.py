"""One run: its folder, its inputs, its checkpoint and its results."""
