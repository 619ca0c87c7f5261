# @package _global_
# Three epochs of three batches.
defaults:
  - default

trainer:
  max_epochs: 3
  limit_train_batches: 3
  limit_val_batches: 3
