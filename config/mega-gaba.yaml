description: GABA+ by MEGA-PRESS, edited at 1.9 ppm.
gadgets:
  - sort:
      edit_states: 2
  - combine
  # Editing saturates NAA, so on and off are both registered without it. Alignment on noise adds a
  # little to the lines that it uses, and that cancels only if both states use the same ones.
  - register:
      band_ppm: [2.6, 4.1]
      smooth: false
  - register_edited:
      band_ppm: [2.6, 3.45]
  - average:
      conditions: difference
  - alerts
  - basis:
      metabolites: [NAA, NAAG, Cr, PCr, GPC, PCh, mI, Glu, Gln, GABA, GSH, Asp, Tau, sIns, PE]
      sequence: mega_press
      edit_on_ppm: 1.9
      edit_off_ppm: 7.5
      editing_bandwidth_hz: 80
  - tissue
  - reference
  - subtract:
      segments_ppm: [[3.12, 3.4], [3.86, 3.98]]
  - remove_water
  - lineshape
  # Macromolecules are still some 8 % of creatine at this echo time. Their peaks below 1.8 ppm tell
  # their size, so the off spectrum is fitted over the whole band.
  - fit_edited:
      target: GABA
      width_sd_ppm: 0.006
  - forecast:
      metabolite: GABA+
      crlb_percent: 10
  - quantify
  - quality
