"""Density-matrix simulation of proton spin systems under pulse sequences."""
