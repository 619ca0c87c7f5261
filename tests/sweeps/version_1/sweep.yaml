seed: 0
data:
  name: demo
  nominal_capacity_ah: null
  end_of_life_fraction: null
  min_life_cycles: 0
  options:
    n_cells: 6
    seed: 0
  split:
    train: null
    val: null
    test: null
    val_fraction: 0.2
    test_fraction: 0.2
    seed: 0
    random_cycles_of: null
model:
  name: twin_lstm
  network:
    encoder: lstm
    hidden_units: 16
    layers: 2
  schedule:
    max_epochs: 20
    patience: 20
    batch_size: 64
    learning_rate: 0.02
    weight_decay: 0.0
    cosine_decay: true
    max_gradient_norm: 1.0
  estimator_schedule:
    max_epochs: 5
    patience: null
    batch_size: 128
    learning_rate: 0.003
    cosine_decay: true
  sampling:
    schedule: linear
    final_probability: 1.0
    steepness: 5.0
    rounds: 3
  augmentation:
    paces:
    - 0.6
    - 0.8
    - 1.0
    - 1.3
    - 1.7
    offset: 0.15
    noise: 0.015
  transfer:
    share: 1.0
    pseudo_battery:
      degree: 3
      ridge_alpha: 0.1
      perturbation: 0.1
      curves: 8
    steps: 10
    learning_rate: 0.05
    max_windows: 32
  max_windows: 1000
  train_lives: 1.25
  horizon_lives: 1.5
  look_ahead: false
features:
  peak_width_v: 0.05
  drop_interval:
  - 0.03
  - 0.4
  min_charge_share: 0.9
  regeneration_steps: 2
  wavelet: sym4
  wavelet_level: null
  scaling: min_max
  steps_per_life: 14
  input_steps: 8
  output_steps: 4
  min_cycles: 10
evaluation:
  cycles:
  - 60
  - 100
  - 140
  first_cycle: null
  every_cycles: null
  subsets: {}
  cone_alpha: 0.2
  cone_lambda: 0.5
  smoothing_sigma_cycles: 10.0
trainer:
  precision: 32-true
  max_epochs: 1
sweep:
  name: twin_lstm_demo
  sampler: tpe
  space:
    model.network.hidden_units:
    - 8
    - 16
    - 32
    model.network.layers:
      low: 1
      high: 3
      log: false
    model.sampling.schedule:
    - linear
    - exponential
    - inverse_sigmoid
    model.augmentation.offset:
      low: 0.0
      high: 0.3
      log: false
    model.schedule.learning_rate:
      low: 0.001
      high: 0.03
      log: true
