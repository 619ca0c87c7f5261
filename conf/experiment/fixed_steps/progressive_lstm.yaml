# @package _global_
# C4 as the paper lays it out, on a window of cycles and trained from scratch; early stopping.
model:
  pretrained: false
  weigh_lives: false
  rollout:
    window_cycles: 80
    layers: 1
  c4_training_steps: 8
  use_c3: true
  schedules:
    c1: {patience: 5}
    c2: {patience: 5}
    c3: {patience: 5}
    c4: {max_epochs: 25, patience: 3, batch_size: 64, learning_rate: 0.015}
