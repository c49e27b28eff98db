description: NAAG from the mean of many echo times, after Zhang et al., Magn Reson Med 2011.
gadgets:
  - sort
  - combine
  - register
  - average:
      conditions: mean
  - alerts
  - align_echoes
  - basis:
      metabolites: [NAA, NAAG, Cr, PCr, GPC, PCh, mI, Glu, Gln, GABA, GSH, Asp, Tau, sIns, Gly, PE]
  - tissue
  - reference
  - remove_water
  - lineshape:
      method: tikhonov
      gaussian_hz: 0
  - fit_acetyl
  - measure_t2
  - fit:
      band_ppm: [1.7, 4.0]
      width_sd_ppm: 0.004
  - choose_fit
  - quantify
  - quality
