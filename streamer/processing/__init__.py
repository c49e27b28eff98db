"""A chain from its configuration, its run over one scan, and the result."""
