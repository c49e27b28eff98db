description: Any unedited single-voxel brain scan.
gadgets:
  - sort
  - combine
  - register
  - average
  - basis
  - tissue
  - reference
  - remove_water
  - lineshape
  - fit
  - quantify
  - quality
