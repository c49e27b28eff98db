# Maximum-echo JPRESS with the protocol of Iqbal et al., NMR Biomed 2017;30:e3732. Its t1 step of
# 1 ms moves the echo top by 1 ms and the echo time by 2 ms. The paper gives no coil, TE1 or SNR;
# these are usual for 15.6 mL at 3 T.
spectrometer_mhz: 123.25
te_ms: 30
te1_ms: 13
refocusing_bandwidth_hz: 1150
tr_ms: 2500
echo_steps: 100
echo_step_ms: 2
sampling: maximum-echo
truth_at: first
bandwidth_hz: 2000
points: 2048
channels: 8
transients: 400
water_scans: 4
water_order: before
macromolecules: true
snr: 500
inhomogeneity_hz: 1.8
eddy_current_hz: 1
drift_hz: 5
jitter_hz: 0.4
jitter_deg: 4
