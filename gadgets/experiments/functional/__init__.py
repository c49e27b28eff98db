"""Functional MRS: how the metabolites and the linewidth follow a stimulus."""
