"""What we assume of the brain: its molecules, relaxation, macromolecules, tissues and water."""
