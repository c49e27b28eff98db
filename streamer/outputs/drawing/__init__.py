"""A small plotting layer: one description of a plot, drawn to pixels or to SVG.

The console picture is drawn while the operator waits, and a Matplotlib figure alone would take
several times as long as the whole fit.
"""
