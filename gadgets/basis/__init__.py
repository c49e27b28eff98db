"""Where a basis comes from: simulation, files, their calibration, and the cache."""
