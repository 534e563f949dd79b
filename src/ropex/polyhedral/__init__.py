"""Monotone affine variational inequalities on polyhedra, solved to rounding. docs/exact.md describes how."""
