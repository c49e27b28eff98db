# The usual protocol for GABA+: 3 T, TE 68 ms, TR 2 s, 256 transients, a voxel of some 27 mL.
sequence: mega-press
spectrometer_mhz: 123.25
te_ms: 68
te1_ms: 13
refocusing_bandwidth_hz: 1150
tr_ms: 2000
edit_ppm: [1.9, 7.5]
edit_bandwidth_hz: 80
bandwidth_hz: 2000
channels: 8
transients: 256
water_order: before
concentrations_mm: {GABA: 1.5}
macromolecules: true
co_edited_mm: 1.2
snr: 250
inhomogeneity_hz: 1.8
eddy_current_hz: 2
residual_water: 10
water_variation: 0.5
drift_hz: 4
jitter_hz: 0.7
jitter_deg: 6
jumps_hz: {61: 3, 150: -2}
motion_at: [61, 150]
