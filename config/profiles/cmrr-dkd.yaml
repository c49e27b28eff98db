description: CMRR semi-LASER with one kind of water reference at each end (mode 2), or none.
sequences: ["*svs_slaser*_dkd*"]
transient: set
condition: null
before_echo: [user_int4]
partial_echo_times: true
