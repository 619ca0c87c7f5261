window_cycles: 20
shift_cycles: 5
curve_points: 50
smoothing_points: 0 # averaging down to curve_points already smooths
reference_cycles: 10 # inputs are the change from the median of the cell's first cycles
resistance_range_ohm: ${oc.select:data.suggests.resistance_range_ohm,null}
scaling: standard
