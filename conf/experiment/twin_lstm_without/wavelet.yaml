# @package _global_
features:
  wavelet: null
