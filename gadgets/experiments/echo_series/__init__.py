"""What every series of echo times needs: its echo tops found, and its steps aligned."""
