# Severson et al. (2019), with the published split.
name: mit
min_life_cycles: 150 # leaves out b2c1, as published benchmarks do
suggests:
  first_cycle: 100
  every_cycles: 20
  resistance_range_ohm: [0.005, 0.023]
