description: Glutathione by MEGA-PRESS, with the adaptive spectral registration of An et al.
gadgets:
  - sort:
      edit_states: 2
  - combine
  - register
  - register_edited
  - average:
      conditions: difference
  - alerts
  - basis:
      metabolites: [NAA, NAAG, Cr, PCr, GPC, PCh, mI, Glu, Gln, GABA, GSH, Asp, Tau, sIns, PE]
      sequence: mega_press
      edit_on_ppm: 4.56
      edit_off_ppm: 7.5
      editing_bandwidth_hz: 80
  - tissue
  - reference
  - subtract
  - remove_water
  - lineshape
  - fit_edited:
      target: GSH
      band_ppm: [1.8, 4.0]
      width_sd_ppm: 0.006
      macromolecules: never
      lipids: never
  - forecast:
      metabolite: GSH
      crlb_percent: 10
  - quantify
  - quality
