# @package _global_
# The settings of Bak et al. They give no epochs, batch size, learning rate or depth of C4,
# nor the form of its output and its loss. Those were chosen on the other cells.
defaults:
  - fixed_steps/progressive_lstm
  - override /model: progressive_lstm
  - override /data: calce

features:
  optional_phases: false
  current_compensated: [discharge]
  plain_entropy: false

model:
  network:
    residual: false
    clamp_inputs: false
    hold_laterals: false
  rollout:
    step_cycles: 1
    layers: 2 # three may stop learning
    residual: true # each forecast goes on from the last SOH, or the roll-out stalls
    reads_age: false
  c1_label: smoothed
  c4_trains_on: smoothed
  c4_training_steps: 4
  c4_margin_spread: 0.0
  max_examples: 1000
  max_forecast_starts: null
  schedules:
    c1: {max_epochs: 60, patience: 15, batch_size: 64, learning_rate: 0.01}
    c2: {max_epochs: 40, patience: 10, batch_size: 64, learning_rate: 0.01}
    c3: {max_epochs: 40, patience: 10, batch_size: 64, learning_rate: 0.01}
    c4: {max_epochs: 30, patience: 10, batch_size: 64, learning_rate: 0.005}

intervals:
  min_cells: 0
