# @package _global_
model:
  name: variance
  cycle: 100 # the last one that the model sees
  reference_cycle: 10

evaluation:
  cycles: ["${model.cycle}"]

intervals:
  min_cells: 100 # a fit is cheap, so up to this many training cells are each held out once
