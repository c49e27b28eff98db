description: Functional MRS, with the changes of metabolites and linewidth under a stimulus.
gadgets:
  - sort
  - combine
  - register
  - average:
      keep_transients: true
  - alerts
  - basis
  - tissue
  - reference
  - remove_water
  - lineshape
  - fit
  - quantify
  - quality
  - functional
