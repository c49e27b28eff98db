# Frontal white matter at 3 T with the protocol of Zhang et al., Magn Reson Med 2011;66:307.
# The paper gives no TR or SNR; these are usual for 18 mL in a quadrature head coil.
spectrometer_mhz: 127.73
te_ms: 35
te1_ms: 17
refocusing_bandwidth_hz: 1100
tr_ms: 2000
echo_steps: 32
echo_step_ms: 6
bandwidth_hz: 5000
points: 4096
channels: 1
transients: 128
water_scans: 16
water_order: after
concentrations_mm: {NAAG: 2.34}
macromolecules: true
snr: 150
inhomogeneity_hz: 1.8
eddy_current_hz: 2
drift_hz: 4
jitter_hz: 0.4
jitter_deg: 4
