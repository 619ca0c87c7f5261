phases: [discharge, charge] # the first also gives the current and the coarse histogram
optional_phases: true # one that a training cell lacks is left out; with none, capacity is the input
current_compensated: [discharge, charge]
entropy_bins: 16
histogram_bins: 6
plain_entropy: true # each phase's uncompensated entropy is an input too
partial_charge_share: 0.9 # a charge under this share of the recent ones is passed over
