# The usual protocol: 3 T, TE 80 ms, TR 2 s, 320 transients, 20 ms pulses, Philips' order C D A B.
sequence: mega-press
spectrometer_mhz: 123.25
refocusing_bandwidth_hz: 1200
te_ms: 80
te1_ms: 13
tr_ms: 2000
edit_ppm: [4.58, 4.18, [1.9, 4.58], [1.9, 4.18]]
edit_bandwidth_hz: 62
bandwidth_hz: 2000
channels: 8
transients: 320
water_order: before
concentrations_mm: {GABA: 1.5, Asc: 1.0, Lac: 0.8}
macromolecules: true
co_edited_mm: 1.0
snr: 270
inhomogeneity_hz: 1.8
eddy_current_hz: 2
residual_water: 10
water_variation: 0.5
drift_hz: 4
jitter_hz: 0.7
jitter_deg: 6
jumps_hz: {61: 3, 150: -2}
motion_at: [61, 150]
