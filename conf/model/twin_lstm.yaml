# @package _global_
defaults:
  - override /features: health_indicators

model:
  name: twin_lstm
  pretrained: true # the forecaster starts from shipped weights, if it has their shape
  weigh_lives: true # the forecast is weighed against the training cells' lives
  network:
    encoder: lstm # or transformer, cnn
    hidden_units: 32
    layers: 2
  schedule: # of the forecaster, LSTM4to4
    max_epochs: 20
    patience: null
    batch_size: 128
    learning_rate: 0.01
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
    rounds: 2
  augmentation:
    paces: [0.8, 0.9, 1.0, 1.1, 1.25]
    offset: 0.2
    noise: 0.0
  transfer:
    share: 0.0 # of the history seen; 0 turns fine-tuning off
    pseudo_battery:
      degree: 3
      ridge_alpha: 0.1
      perturbation: 0.1
      curves: 8
    steps: 10
    learning_rate: 0.05
    max_windows: 32
  max_windows: 3000
  train_lives: 1.25 # a training cell is used up to this multiple of its life
  horizon_lives: 1.5 # roll-outs run to this multiple of the longest training life
  look_ahead: false
