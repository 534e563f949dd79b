"""Affine models of plain functions, and Newton's method for both levels on them. docs/adaptive.md describes how."""
