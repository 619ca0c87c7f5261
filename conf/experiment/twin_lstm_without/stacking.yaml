# @package _global_
model:
  network:
    layers: 1
