# @package _global_
defaults:
  - /sweep_defaults
  - override /model: progressive_lstm

model:
  schedules:
    c4:
      patience: 20 # makes every stage validate after each epoch, which pruning needs

sweep:
  space:
    model:
      network:
        c1_hidden: [5, 10]
        c2_hidden: [5, 10, 20]
        c3_hidden: [5, 10, 20]
      c4_margin_spread: {low: 0.0, high: 0.6}
      schedules:
        c1:
          learning_rate: {low: 0.001, high: 0.03, log: true}
        c4:
          learning_rate: {low: 0.0005, high: 0.02, log: true}
