"""The gadgets that run on the averaged spectrum, at the end of a scan and for interim fits."""
