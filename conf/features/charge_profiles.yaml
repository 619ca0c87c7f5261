temperature: true # where every training cell has it
min_charge_share: 0.9 # of the discharge capacity; a smaller charge is partial, and is skipped
scaling: min_max
