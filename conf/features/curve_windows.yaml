window_cycles: 20
shift_cycles: 5
curve_points: 25
smoothing_points: 0 # averaging down to curve_points already smooths
# levels, or changes from the median of the cell's first reference_cycles;
# auto takes changes where the training cells' curves stop before mid-life.
inputs: auto
reference_cycles: 10
resistance_range_ohm: ${oc.select:data.suggests.resistance_range_ohm,null}
scaling: standard
