# A routine short-TE PRESS scan at 3 T.
spectrometer_mhz: 123.25
te_ms: 30
te1_ms: 11
refocusing_bandwidth_hz: 1150
tr_ms: 2000
bandwidth_hz: 2000
channels: 16
transients: 64
water_scans: 4
water_order: before
macromolecules: true
snr: 120
inhomogeneity_hz: 1.5
eddy_current_hz: 2
drift_hz: 3
jitter_hz: 0.4
jitter_deg: 4
