# @package _global_
defaults:
  - /sweep_defaults
  - override /model: progressive_lstm

sweep:
  space:
    model:
      network:
        c1_hidden: [5, 10]
        c2_hidden: [5, 10, 20]
        c3_hidden: [5, 10, 20]
      rollout:
        hidden: [16, 32, 64]
        window_cycles: [80, 100, 120]
      schedules:
        c1:
          learning_rate: {low: 0.001, high: 0.03, log: true}
        c4:
          learning_rate: {low: 0.0005, high: 0.02, log: true}
