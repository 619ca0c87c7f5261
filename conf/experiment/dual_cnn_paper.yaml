# @package _global_
# The settings of the NTU Athens thesis. It gives no depth, stride, batch size or loss weights.
defaults:
  - override /model: dual_cnn
  - override /data: mit

features:
  curve_points: 1000
  smoothing_points: 25
  inputs: levels
  scaling: min_max

model:
  network:
    filters: 64
    blocks: 3
    curve_kernel: [3, 9]
    curve_stride: 3
    dense_units: 64
    dropout: 0.3
  target: cycles
  max_cycles: 2500
  sensor_noise: 0
  schedule:
    max_epochs: 50
    patience: 10
    batch_size: 32
    learning_rate: 0.0001
    cosine_decay: false

evaluation:
  subsets:
    thesis_first_100: {life_cycles: [500, 1000], last_cycle: 100}
    thesis_whole_life: {life_cycles: [500, 1000]}

intervals:
  min_cells: 0

callbacks:
  best_epoch_page: true
  gradient_histograms: true
