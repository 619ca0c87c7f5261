peak_width_v: 0.05
drop_interval: [0.03, 0.4] # of the nominal discharge time: 108 to 1440 s at 1C
min_charge_share: 0.9 # of the discharge capacity; a smaller charge gives no charge time
regeneration_steps: 2 # a recovery shorter than this is cut off; 0 keeps it
wavelet: sym4
wavelet_level: null # null smooths over about one step
scaling: min_max
steps_per_life: 14 # a step is the mean training life over this; null makes it one cycle
input_steps: 8
output_steps: 4
min_cycles: 10
