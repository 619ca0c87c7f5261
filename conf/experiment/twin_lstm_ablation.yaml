# @package _global_
# The whole model, and the model without each of its parts, five seeds each.
defaults:
  - fixed_steps/twin_lstm
  - override /model: twin_lstm
  - override /data: nasa

evaluation:
  cycles: [27]

repeat:
  seeds: [0, 1, 2, 3, 4]

intervals:
  min_cells: 0

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      +experiment/twin_lstm_without: nothing,wavelet,stacking,sampling,transfer,regeneration_filter
