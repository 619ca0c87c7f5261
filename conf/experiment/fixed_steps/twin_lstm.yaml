# @package _global_
# The twins with every part of the slides, in steps of a fixed length and trained from scratch.
features:
  indicators: all
  regeneration_steps: 2
  wavelet: sym4
  steps_per_life: 14
  input_steps: 8
  output_steps: 4
  min_cycles: 10

model:
  pretrained: false
  weigh_lives: false
  network:
    hidden_units: 16
  schedule:
    batch_size: 64
    learning_rate: 0.02
  sampling:
    rounds: 3
  augmentation:
    paces: [0.6, 0.8, 1.0, 1.3, 1.7]
    offset: 0.15
    noise: 0.015
  transfer:
    share: 1.0
  max_windows: 1000
