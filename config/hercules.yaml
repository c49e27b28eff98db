description: GABA+, glutathione, ascorbate, aspartate, lactate and NAAG by HERCULES.
gadgets:
  - sort:
      edit_states: 4
  - combine
  # Two of the states have no NAA, so all four are registered without it, as in mega-gaba.
  - register:
      band_ppm: [2.6, 4.1]
      smooth: false
  - register_edited:
      band_ppm: [2.6, 3.45]
  - average:
      conditions: hadamard
  - alerts
  - basis:
      metabolites: [NAA, NAAG, Cr, PCr, GPC, PCh, mI, Glu, Gln, GABA, GSH, Asp, Tau, sIns, PE, Asc, Lac]
      sequence: mega_press
      edit_states_ppm: [[1.9, 4.58], [1.9, 4.18], [4.58], [4.18]]
      editing_bandwidth_hz: 62
  - tissue
  - align_states
  - reference
  - remove_water
  - name_states
  - lineshape
  - fit_hadamard:
      scheme: hercules
      difference_control_points: 3
      width_sd_ppm: 0.006
  - forecast:
      metabolite: GABA+
      crlb_percent: 10
  - quantify
  - quality
