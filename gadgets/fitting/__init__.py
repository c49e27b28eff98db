"""The linear-combination model, its solver, its priors and its error bars."""
