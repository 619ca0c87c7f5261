# @package _global_
# CNN1, CNN2 and the MLP on a held-out cell, five seeds each.
defaults:
  - override /model: charge_cnn
  - override /data: nasa

repeat:
  seeds: [0, 1, 2, 3, 4]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      model.network.kind: cnn1,cnn2,mlp
