"""What is done with a recorded scan: replay, send, inspect or anonymise it."""
