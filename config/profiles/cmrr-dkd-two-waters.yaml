description: CMRR semi-LASER with two kinds of water reference at each end (mode 8).
sequences: ["*svs_slaser*_dkd*"]
parameters: {AutoRefScanMode: 8}
transient: set
condition: null
before_echo: [user_int4]
partial_echo_times: true
water_kinds: 2
