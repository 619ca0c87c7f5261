# @package _global_
# The whole model, to stand beside the others.
model: {}
