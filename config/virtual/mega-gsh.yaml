# The protocol of An et al. for glutathione: 3 T, TE 131 ms, TR 2 s, 256 transients, 2048 points
# at 2 kHz. They give no SNR; this one suits a voxel of some 45 mL. The subject is restless.
sequence: mega-press
spectrometer_mhz: 127.75
te_ms: 131
te1_ms: 26
refocusing_bandwidth_hz: 1350
tr_ms: 2000
edit_ppm: [4.56, 7.5]
edit_bandwidth_hz: 80
bandwidth_hz: 2000
channels: 8
transients: 256
water_order: before
macromolecules: true
snr: 250
inhomogeneity_hz: 1.5
eddy_current_hz: 2
residual_water: 10
water_variation: 0.5
drift_hz: 5
jitter_hz: 1
jitter_deg: 8
jumps_hz: {61: 4, 150: -3}
motion_at: [61, 150]
