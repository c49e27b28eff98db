description: Siemens MEGA-PRESS work in progress 859.
sequences: ["*svs_edit*859*", "*wip*859*"]
transient: average
condition: user4
on_first: false
before_echo: [discard_pre]
