# @package _global_
defaults:
  - /sweep_defaults
  - override /model: charge_cnn

model:
  schedule:
    patience: 20 # makes the model validate after each epoch, which pruning needs

sweep:
  space:
    model:
      network:
        kind: [cnn1, cnn2, mlp]
      input_noise: {low: 0.0, high: 0.3}
      schedule:
        batch_size: [25, 50, 100]
        learning_rate: {low: 0.0003, high: 0.03, log: true}
