# @package _global_
# The MATLAB example: cycles of B0005 dealt out at random. It says nothing about a new cell.
defaults:
  - override /model: charge_cnn
  - override /data: nasa

data:
  split:
    random_cycles_of: B0005
    val_fraction: 0.15
    test_fraction: 0.15
    seed: ${seed}

features:
  min_charge_share: 0.0

model:
  input_noise: 0.0
  temperature_shift: 0.0
  schedule:
    max_epochs: 500
    batch_size: 50
    learning_rate: 0.001
    cosine_decay: false
