"""Solvers: each takes a forward model and a prior."""
