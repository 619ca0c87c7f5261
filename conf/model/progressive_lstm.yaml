# @package _global_
defaults:
  - override /features: entropy

model:
  name: progressive_lstm
  pretrained: true # C4 starts from shipped weights, if it has their shape
  weigh_lives: true # C4's roll-out is weighed against the training cells' lives
  network: # C1 to C3
    window_cycles: 20
    layers: 3 # in C2 and C3 the last is the encoder
    c1_hidden: 5
    c2_hidden: 10
    c3_hidden: 10
    c2_horizon_cycles: 20
    c3_horizon_cycles: 40
    residual: true # the layers correct a linear fit
    clamp_inputs: true # C1's layers read inputs cut to their range in training
    hold_laterals: false # in C3, repeat the earlier columns' last state for the steps they lack
  rollout: # C4
    window_cycles: null # null reads the whole history, in steps that are shares of the age
    layers: 2
    hidden: 32
    # With a window in cycles:
    horizon_cycles: 40
    step_cycles: 10 # cycles averaged into one step of the LSTM
    residual: true # gives the rate of fade, and, unless reads_age is false, reads the cell's age
  label_sigma_cycles: 10
  c1_label: measured # or smoothed
  c4_trains_on: estimates # what it gets in use; or, with a window in cycles, smoothed
  c4_training_steps: 2 # forecasts fed back during training
  c4_margin_spread: 0.2 # random scaling of the margin over the threshold, over sqrt(cells)
  c4_warm_up_share: 0.8 # with a window in cycles: of the epochs, before validation begins
  use_c3: false # C3's forecast ends C4's first input
  max_examples: 640 # a stage's windows are thinned evenly to about this many
  c4_max_examples: 3000 # the same for C4 in steps of the age
  max_forecast_starts: 5000 # soh.csv skips cycles where the training cells have more than this
  max_rollout_lives: 3 # a roll-out gives up after this many of the longest training life
  schedules: # with a patience, stages stop early on the validation cells
    c1: {max_epochs: 20, patience: null, batch_size: 128, learning_rate: 0.01, cosine_decay: true}
    c2: {max_epochs: 20, patience: null, batch_size: 128, learning_rate: 0.005, cosine_decay: true}
    c3: {max_epochs: 20, patience: null, batch_size: 128, learning_rate: 0.005, cosine_decay: true}
    c4:
      max_epochs: 20
      patience: null
      batch_size: 128
      learning_rate: 0.01
      cosine_decay: true
      max_gradient_norm: 1.0
