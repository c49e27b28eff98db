description: The CMRR spectroscopy package (PRESS, STEAM, semi-LASER and their MEGA forms).
sequences: ["*eja_svs_*"]
transient: set
condition: contrast
on_first: false
before_echo: [user_int4]
