"""HERMES and HERCULES: several molecules edited at once, in four states."""
