"""One scan, from its first message to our last reply. The server and `replay` both run this."""
