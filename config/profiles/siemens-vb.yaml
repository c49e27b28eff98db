description: Siemens product sequences on VB. The water reference is a scan of its own.
sequences: ["svs_se*", "svs_st*", "svs_edit*"]
software: ["*B1[0-9]*"]
transient: set
condition: contrast
on_first: false
before_echo: [discard_pre, user_int4]
