# @package _global_
# Makes the weights that ship. Needs data.root; see docs/models/general.md.
defaults:
  - override /model: general
  - override /data: labs

data:
  options:
    test: []
  split:
    val_fraction: 0.02

model:
  start_from: null
  episodes:
    tests_per_cell: 200
    most_tests: 40000
    simulated_share: 0.45
    warp: 1.0
  schedule:
    max_epochs: 8
    batch_size: 32
    learning_rate: 3.0e-3
    patience: 8
  references: 0 # so that nothing of a measurement stays in the weights

evaluation:
  cycles: [100, 300]

intervals:
  min_cells: 0 # the intervals are calibrated on whole laboratories, by rul benchmark
