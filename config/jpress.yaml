description: JPRESS with its covariance spectrum (Iqbal 2017), quantified by a 2D fit.
gadgets:
  - sort
  - combine
  - register
  - average: {conditions: mean}
  - alerts
  - basis: {lines_only: true}
  - tissue
  - find_echoes
  - align_echoes
  - reference
  - remove_water
  - resolve_j
  - fit_2d
  - cov_sehar
  - quantify
  - quality
