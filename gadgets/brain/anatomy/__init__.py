"""What images tell of the voxel: its tissues, and the field across them."""
