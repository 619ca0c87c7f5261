# @package _global_
# One training batch and one validation batch of each stage.
defaults:
  - default

trainer:
  fast_dev_run: true
