"""How `sort` tells what a readout is: by profile, by flag or by the size of its signal."""
