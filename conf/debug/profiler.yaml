# @package _global_
# Where an epoch's time goes.
defaults:
  - default

trainer:
  profiler: simple # or advanced, pytorch
  detect_anomaly: false
