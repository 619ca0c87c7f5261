# @package _global_
model:
  name: plsr
  cycle: 100 # the last one that the model sees
  reference_cycle: 10
  components: 9
  every_points: 10 # of the curve's 1000

evaluation:
  cycles: ["${model.cycle}"]

intervals:
  min_cells: 100 # a fit is cheap, so up to this many training cells are each held out once
