description: NAAG at 7 T by PRESS at (26, 72) ms, with the model of An et al., Magn Reson Med 2014.
gadgets:
  - sort
  - combine
  - register
  - average
  - alerts
  - basis:
      # The paper lacks taurine. Without it, choline and creatine take up a brain's.
      metabolites: [NAA, NAAG, GABA, Glu, Gln, GSH, Asp, Cr, PCr, GPC, PCh, mI, Tau]
      sequence: press
      te1_ms: 26
      te2_ms: 72
  - tissue
  - reference
  - remove_water
  - lineshape
  - fit:
      band_ppm: [1.8, 3.3]
      baseline_control_points: 8
      max_shift_hz: 6
      width_sd_ppm: 0.004
      first_order_phase: false
      macromolecules: never
      ratio_priors: false
  - forecast:
      metabolite: NAAG
      crlb_percent: 5
      at_least: false
  - quantify
  - quality
