"""Affine models of F and H, fitted to samples by regression and solved at η = 0."""
