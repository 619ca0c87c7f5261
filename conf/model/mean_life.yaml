# @package _global_
model:
  name: mean_life

intervals:
  min_cells: 1000 # a fit costs nothing, so every training cell is held out once
