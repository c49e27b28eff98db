name: svs-lactate
description: An unedited scan, with a warning of lactate or lipid.
gadgets:
  - sort
  - combine
  - register
  - average
  - basis
  - reference
  - remove_water
  - lineshape
  - lactate_alert:
      limit: 0.8
  - fit
  - quantify
  - quality
