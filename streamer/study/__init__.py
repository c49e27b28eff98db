"""Replay every scan below a folder, and gather the results in one table and one plot."""
