# @package _global_
features:
  regeneration_steps: 0
