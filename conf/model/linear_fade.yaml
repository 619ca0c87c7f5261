# @package _global_
model:
  name: linear_fade
  leap_soh: 0.04 # a capacity this far from the last ones is taken for an outlier
  window_share: 1.0 # of the cell's age: the line goes through this much of its latest history
  horizon_lives: 2.0 # a line is followed for this many of the longest training life
  rollout_points: 50 # at most, for each start

intervals:
  min_cells: 50 # a fit costs nothing
