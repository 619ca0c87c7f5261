wear: [curve_spread, tail_growth]
modifiers: [first_capacity, capacity_bend, first_rise, late_slope]
wear_floor: 0.001 # of the nominal capacity; added before the logarithm
tail_band: [0.3, 0.5] # of the way from the cell's mid-discharge voltage to the cut-off

# Shares of model.cycle.
curve_span: [0.2, 1.0]
first_span: [0.02, 0.1]
rise_from_span: [0.02, 0.04]
rise_to_span: [0.1, 0.2]
bend_span: [0.05, 1.0]
late_span: [0.6, 1.0]
