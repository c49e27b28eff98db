"""Pure array functions that two or more gadgets share."""
