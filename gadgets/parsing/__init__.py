"""Text as people and other programs write it: encodings, YAML, namelists and validation."""
