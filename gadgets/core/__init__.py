"""The gadget interface, the messages that travel down a chain, and the facts of a scan."""
