# @package _global_
model:
  name: fleet
