# @package _global_
model:
  transfer:
    share: 0.0
