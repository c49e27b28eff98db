description: Siemens MEGA-PRESS work in progress 529.
sequences: ["*svs_edit*529*", "*wip*529*"]
transient: average
condition: contrast
on_first: false
before_echo: [discard_pre]
