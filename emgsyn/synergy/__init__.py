"""Solvers, differentiable layers, rank rules and comparison."""
