"""Both levels solved in two stages, with no η: from matrices, from fitted models, or by products alone."""
