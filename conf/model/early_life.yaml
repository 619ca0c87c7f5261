# @package _global_
# Chosen by model_selection/early_life_selection.py.
defaults:
  - override /features: early_trends

model:
  name: early_life
  cycle: 100 # the last one that the model sees
  wear_margin: 1.0 # how far log wear counts beyond the training range
  modifier_limit: 2.0 # standard deviations at which a modifier's effect levels off
  prior:
    exponent: -1.0 # twice the wear, half the life
    doubt: 0.1 # the chance that this law does not hold for the cell type
    # Standard deviations of the prior.
    exponent_sd: 0.1
    wear_balance_sd: 0.2 # how far one wear input may outweigh the other
    modifier_sd: 0.04 # a modifier's effect on log life
    local_sd: 0.08 # the local term
    local_length: 1.0 # its length scale
    noise_sd: 0.06 # the scatter of log life

evaluation:
  cycles: ["${model.cycle}"]

intervals:
  min_cells: 100 # a fit is cheap, so up to this many training cells are each held out once
