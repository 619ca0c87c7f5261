# @package _global_
# Predictions from earlier and later cycles, five seeds each.
defaults:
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
      evaluation.cycles: "[27],[50],[70]"
