# full, or quick for the same stages with a few short runs
scale: full
