seed: 0
output_dir: outputs/mean_life
data:
  name: demo
  root: null
  nominal_capacity_ah: null
  end_of_life_fraction: null
  min_life_cycles: 0
  options:
    n_cells: 8
    seed: 0
  split:
    train: null
    val: null
    test: null
    val_fraction: 0.2
    test_fraction: 0.2
    seed: 0
    random_cycles_of: null
  suggests:
    cycles:
    - 60
    - 100
    - 140
model:
  name: mean_life
features: null
evaluation:
  cycles:
  - 60
  - 100
  - 140
  first_cycle: null
  every_cycles: null
  subsets: {}
  cone_alpha: 0.2
  cone_lambda: 0.5
  smoothing_sigma_cycles: 10.0
intervals:
  level: 0.9
  min_cells: 0
repeat:
  leave_one_cell_out: false
  seeds: null
trainer:
  accelerator: cpu
  devices: 1
  strategy: auto
  precision: 32-true
  max_epochs: 2
callbacks:
  checkpoint_every_s: 2.0
  progress_bar: false
  best_epoch_page: false
  gradient_histograms: false
logger:
  name: csv
  project: null
  entity: null
  group: null
  tags: []
  offline: false
