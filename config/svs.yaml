description: Any unedited single-voxel brain scan.
gadgets:
  - sort
  - combine
  - register
  - average
  - alerts
  - basis
  - tissue
  - reference
  - remove_water
  - lineshape
  - fit
  - forecast:
      power: 0.42
      at_least: false
  - quantify
  - quality
