# @package _global_
model:
  sampling:
    schedule: none
