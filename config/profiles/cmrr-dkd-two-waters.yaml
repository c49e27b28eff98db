# No MRD header holds the mode, so this profile has to be asked for by name.
description: CMRR semi-LASER with two kinds of water reference at each end (mode 8).
transient: set
condition: null
before_echo: [user_int4]
partial_echo_times: true
water_kinds: 2
