# @package _global_
# For any model. The command line gives the space, as in 'sweep.space.model.units=[16,32]'.
defaults:
  - /sweep_defaults
