"""J-difference editing with two edit states, for GABA and glutathione."""
