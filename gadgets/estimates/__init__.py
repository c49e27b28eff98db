"""What the gadgets measure. Each estimate travels with the spectrum and ends in the result."""
