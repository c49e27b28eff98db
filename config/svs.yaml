description: Any unedited single-voxel brain scan.
gadgets:
  - sort
  - combine
  - register
  - average
  - basis
  - reference
  - remove_water
  - lineshape
  - fit
  - quantify
  - quality
