description: Our own MRD layout, and that of any sequence without a profile.
transient: average
condition: contrast
before_echo: [discard_pre]
