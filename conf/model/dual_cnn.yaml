# @package _global_
defaults:
  - override /features: curve_windows

model:
  name: dual_cnn
  network:
    filters: 8
    blocks: 2
    curve_kernel: [3, 5]
    curve_stride: 1
    scalar_kernel: 3
    dense_units: 32
    dropout: 0.1
  target: log_rul # or cycles, with the thesis's squared error
  rul_weight: 0.8 # the current cycle's share of the loss is the rest
  max_cycles: null # twice the longest training life
  sensor_noise: 2.0 # random offsets on temperature and resistance, in scaled units
  shifts: # standard deviations of random changes to the training windows, as batches make them
    voltage_offset: 0.01 # share of the voltage range
    # The rest apply where the inputs are changes.
    voltage_drift: 0.0005
    running_in: 0.0005 # share of the capacity
    pace: 0.4 # log factor by which wear is slower, and life longer
    copies: 3 # of each window in an epoch
  schedule:
    max_epochs: 30
    patience: 15
    batch_size: 32
    learning_rate: 0.003
    weight_decay: 0.0
    cosine_decay: true

evaluation:
  cycles: null
  first_cycle: null
  every_cycles: 5
