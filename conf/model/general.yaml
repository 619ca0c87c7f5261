# @package _global_
model:
  name: general
  start_from: shipped # or the folder of a run of this model; null starts from random weights
  width: 96
  episodes:
    tests_per_cell: 10 # training episodes of 14 cells, for each training cell
    most_tests: 2000
    simulated_share: 0.25 # the others are warped from the training cells
    warp: 0.4 # 0 leaves the training cells as they are
  schedule:
    max_epochs: 2
    batch_size: 16
    learning_rate: 5.0e-4
    weight_decay: 0.03
    cosine_decay: true
    max_gradient_norm: 1.0
  references: 200 # at most so many training cells are kept as reference cells

intervals:
  min_cells: 10
