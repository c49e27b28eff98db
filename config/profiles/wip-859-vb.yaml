description: Siemens MEGA-PRESS work in progress 859 on VB.
sequences: ["*svs_edit*859*", "*wip*859*"]
software: ["*B1[0-9]*"]
transient: set
condition: user4
on_first: false
before_echo: [discard_pre]
