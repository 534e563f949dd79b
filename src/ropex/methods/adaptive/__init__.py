"""The solvers that take first-order steps, and find their own γ and η. docs/adaptive.md describes them."""
