# @package _global_
# One epoch, no calibration folds, no tracker; a NaN is traced to the operation that made it.
defaults:
  - override /logger: csv

output_dir: outputs/debug/${now:%Y-%m-%d_%H-%M-%S}

trainer:
  max_epochs: 1
  detect_anomaly: true

intervals:
  min_cells: 0
