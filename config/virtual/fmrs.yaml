# Two blocks of visual stimulation at 7 T, with the effects of Bednarik et al., J Cereb Blood Flow
# Metab 2015;35:601. The design reaches the chain on the trigger line.
sequence: slaser
te_ms: 28
tr_ms: 5000
channels: 8
transients: 320
water_scans: 4
water_order: before
macromolecules: true
concentrations_mm: {Lac: 1.0}
snr: 1430
blocks_s: [[320, 320], [960, 320]]
rise_percent: {Glu: 3, Lac: 30}
narrowing_hz: 0.46
triggers: true
