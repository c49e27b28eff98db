description: The universal editing sequence in its MEGA mode, with on and off in turn, on first.
sequences: ["*mgs_svs_ed*"]
transient: average
condition: average
condition_cycle: 2
