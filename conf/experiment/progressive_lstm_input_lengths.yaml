# @package _global_
# One run for each length of C4's input.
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
      model.rollout.window_cycles: 80,100,120
