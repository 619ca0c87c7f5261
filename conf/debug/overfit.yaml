# @package _global_
# The same three batches again and again: the training loss should go towards zero.
defaults:
  - default

trainer:
  max_epochs: 20
  min_epochs: ${.max_epochs}
  overfit_batches: 3
  detect_anomaly: false
