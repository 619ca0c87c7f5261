# @package _global_
defaults:
  - /sweep_defaults
  - override /model: twin_lstm

model:
  schedule:
    patience: 20 # makes the model validate after each epoch, which pruning needs

sweep:
  space:
    model:
      sampling:
        schedule: [linear, exponential, inverse_sigmoid]
      augmentation:
        offset: {low: 0.0, high: 0.3}
      schedule:
        learning_rate: {low: 0.001, high: 0.03, log: true}
