description: Siemens MEGA-PRESS work in progress 529 on VB.
sequences: ["*svs_edit*529*", "*wip*529*"]
software: ["*B1[0-9]*"]
transient: set
condition: contrast
on_first: false
before_echo: [discard_pre]
