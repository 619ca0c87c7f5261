# @package _global_
defaults:
  - override /features: charge_profiles

model:
  name: charge_cnn
  network:
    kind: cnn1 # or cnn2, mlp
    cnn1_filters: [10, 5]
    cnn2_filters: [30, 15]
    kernel: 2
    mlp_units: 10
  input_noise: 0.15 # in training, on the scaled values
  temperature_shift: 0.5 # likewise, on all ten temperatures at once
  max_examples: 4000
  schedule:
    max_epochs: 60
    patience: null
    batch_size: 50
    learning_rate: 0.005
    weight_decay: 0.0
    cosine_decay: true
