description: The universal editing sequence with four states in turn (HERMES, HERCULES).
sequences: ["*smm_svs_herc*"]
transient: average
condition: average
condition_cycle: 4
