# @package _global_
defaults:
  - /sweep_defaults
  - override /model: dual_cnn

sweep:
  space:
    model:
      network:
        filters: [8, 16, 32]
        curve_kernel: [[3, 3], [3, 5], [3, 9]]
        dense_units: [16, 32, 64]
        dropout: {low: 0.0, high: 0.4}
      rul_weight: {low: 0.5, high: 1.0}
      schedule:
        learning_rate: {low: 0.0001, high: 0.01, log: true}
