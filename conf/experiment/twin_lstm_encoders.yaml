# @package _global_
# The LSTM, Transformer and CNN encoders, five seeds each.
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
      model.network.encoder: lstm,transformer,cnn
