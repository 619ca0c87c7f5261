# @package _global_
defaults:
  - override /features: health_indicators

model:
  name: twin_lstm
  network:
    encoder: lstm # or transformer, cnn
    hidden_units: 16
    layers: 2
  schedule: # of the forecaster, LSTM4to4
    max_epochs: 20
    patience: null
    batch_size: 64
    learning_rate: 0.02
    weight_decay: 0.0
    cosine_decay: true
    max_gradient_norm: 1.0
  estimator_schedule: # LSTM4to1
    max_epochs: 5
    patience: null
    batch_size: 128
    learning_rate: 0.003
    cosine_decay: true
  sampling:
    schedule: linear # or exponential, inverse_sigmoid, none
    final_probability: 1.0
    steepness: 5.0 # of the two curved schedules
    rounds: 3
  augmentation:
    paces: [0.6, 0.8, 1.0, 1.3, 1.7]
    offset: 0.15
    noise: 0.015
  transfer:
    share: 1.0 # of the history seen; 0 turns fine-tuning off
    pseudo_battery:
      degree: 3
      ridge_alpha: 0.1
      perturbation: 0.1
      curves: 8
    steps: 10
    learning_rate: 0.05
    max_windows: 32
  max_windows: 1000
  train_lives: 1.25 # a training cell is used up to this multiple of its life
  horizon_lives: 1.5 # roll-outs run to this multiple of the longest training life
  look_ahead: false
