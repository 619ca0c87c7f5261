# @package _global_
# Makes the weights that ship. Needs data.root; see docs/models/general.md.
defaults:
  - override /model: general
  - override /data: labs

# Reaches Adam's loss in a third of the steps. It needs PyTorch 2.9.
optimizer:
  _target_: torch.optim.Muon
  adjust_lr_fn: match_rms_adamw

scheduler:
  _target_: torch.optim.lr_scheduler.CosineAnnealingLR
  interval: step

data:
  options:
    test: []
  split:
    val_fraction: 0.02

model:
  start_from: null
  episodes:
    tests_per_cell: 200
    most_tests: 20000
    simulated_share: 0.65
    warp: 1.0
  schedule:
    max_epochs: 1 # longer training overfits the laboratories
    batch_size: 8
    learning_rate: 4.0e-3
    patience: 3
  references: 0 # so that nothing of a measurement stays in the weights

evaluation:
  cycles: [100, 300]

intervals:
  min_cells: 0 # the intervals are calibrated on whole laboratories, by rul benchmark
