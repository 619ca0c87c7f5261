# @package _global_
# One run with C3's forecast in C4's input, and one without.
defaults:
  - fixed_steps/progressive_lstm
  - override /model: progressive_lstm
  - override /data: calce

intervals:
  min_cells: 0

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.use_c3: true,false
