"""Explicit bounds, as functions of a run's constants: those that the paper prints, and those of docs/erratum.md."""
