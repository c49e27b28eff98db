"""Basis sets, the linear-combination model, its solver, error bars and water scaling."""
