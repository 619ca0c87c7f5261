indicators: available # those that every training cell has; or all, capacity
peak_width_v: 0.05
drop_interval: [0.03, 0.4] # of the nominal discharge time: 108 to 1440 s at 1C
min_charge_share: 0.9 # of the discharge capacity; a smaller charge gives no charge time
regeneration_steps: 0 # a recovery shorter than this is cut off; 0 keeps it
wavelet: null # or a discrete wavelet of PyWavelets, such as sym4
wavelet_level: null # null smooths over about one step
scaling: min_max
# age: steps are shares of the cell's age. A number: a step is the mean training life over it.
steps_per_life: age # null makes a step one cycle
input_steps: 12
output_steps: 10
min_cycles: 2
