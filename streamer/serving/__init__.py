"""The parts of the server: its limits, its disk, one connection, and work put off until later."""
