description: Siemens product sequences on VD, VE and XA. Reference scans are unflagged and told by size.
sequences: ["svs_se*", "svs_st*", "svs_slaser*", "svs_edit*"]
transient: average
condition: contrast
on_first: false
before_echo: [discard_pre, user_int4]
