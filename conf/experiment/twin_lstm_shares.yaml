# @package _global_
# Fine-tuning on more and more of the history seen, five seeds each.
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
      model.transfer.share: 0.1,0.3,0.5,1.0
