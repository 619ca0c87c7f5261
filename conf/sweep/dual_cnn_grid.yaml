# @package _global_
# The grid of the NTU Athens thesis. Add experiment=dual_cnn_paper for its full-size network.
defaults:
  - /sweep_defaults
  - override /model: dual_cnn

sweep:
  name: dual_cnn_grid_${data.name}
  n_trials: null # every point
  sampler: grid
  pruning: false
  space:
    model:
      network:
        filters: [32, 64]
        curve_kernel: [[3, 9], [5, 5]]
        dropout: [0.3, 0.4]
      schedule:
        learning_rate: [0.0001, 0.0005]
