# @package _global_
defaults:
  - override /features: entropy

model:
  name: progressive_lstm
  network: # C1 to C3
    window_cycles: 20
    layers: 3 # in C2 and C3 the last is the encoder
    c1_hidden: 5
    c2_hidden: 10
    c3_hidden: 10
    c2_horizon_cycles: 20
    c3_horizon_cycles: 40
    residual: true # the layers correct a linear fit
  rollout: # C4
    window_cycles: 80
    horizon_cycles: 40
    step_cycles: 10 # cycles averaged into one step of the LSTM
    layers: 1 # the last is the encoder
    hidden: 32
    residual: true # gives the rate of fade, and reads the cell's age too
  label_sigma_cycles: 10
  c1_label: measured # or smoothed
  c4_trains_on: estimates # what it gets in use; or smoothed
  c4_training_steps: 8 # forecasts fed back during training
  c4_margin_spread: 0.2 # random scaling of the margin over the threshold, over sqrt(cells)
  c4_warm_up_share: 0.8 # of the epochs, before validation and early stopping begin
  use_c3: true # C3's forecast ends C4's first input
  max_examples: 640 # a stage's windows are thinned evenly to about this many
  max_rollout_lives: 3 # a roll-out gives up after this many of the longest training life
  schedules:
    c1: {max_epochs: 20, patience: 5, batch_size: 128, learning_rate: 0.01, cosine_decay: true}
    c2: {max_epochs: 20, patience: 5, batch_size: 128, learning_rate: 0.005, cosine_decay: true}
    c3: {max_epochs: 20, patience: 5, batch_size: 128, learning_rate: 0.005, cosine_decay: true}
    c4:
      max_epochs: 25
      patience: 3
      batch_size: 64
      learning_rate: 0.015
      cosine_decay: true
      max_gradient_norm: 1.0
