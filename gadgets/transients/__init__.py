"""The gadgets that run on each transient as it arrives, up to the averaged spectrum."""
