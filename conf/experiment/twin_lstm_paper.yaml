# @package _global_
# Zheng's slides, as far as they go: they give no sizes, wavelet or schedule.
# This preset looks ahead. model.look_ahead=false gives the same settings without that.
defaults:
  - fixed_steps/twin_lstm
  - override /model: twin_lstm
  - override /data: nasa

features:
  regeneration_steps: 0
  wavelet: db4
  wavelet_level: 3
  steps_per_life: null
  input_steps: 10
  output_steps: 5

model:
  look_ahead: true
  train_lives: 20 # whole records
  schedule:
    max_epochs: 40
    learning_rate: 0.01
  sampling:
    rounds: 4
  augmentation:
    paces: [1.0]
    offset: 0.0
    noise: 0.0
  transfer:
    pseudo_battery:
      curves: 1

evaluation:
  cycles: [27]

intervals:
  min_cells: 0
