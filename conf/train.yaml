defaults:
  - _self_
  - data: demo
  - features: null # each model picks its own
  - model: dual_cnn
  - trainer: cpu
  - callbacks: default
  - logger: csv
  - optimizer: null # AdamW
  - scheduler: null # the model's own `cosine_decay`
  - sweep: null
  - experiment: null
  - debug: null
  - override hydra/job_logging: none # `disabled` would silence our warnings too
  - override hydra/hydra_logging: none

seed: 0
output_dir: outputs/${now:%Y-%m-%d_%H-%M-%S}
resume: null # the folder of an interrupted run

data:
  root: null
  nominal_capacity_ah: null
  end_of_life_fraction: null
  soh_basis: null # first: each cell's first full discharge is 100% SOH, not its nominal capacity
  min_life_cycles: 0
  split:
    train: null
    val: null
    test: null
    val_fraction: 0.2 # of the training cells, where no validation cells are named
    test_fraction: 0.2 # where the data names no split at all
    seed: 0
    random_cycles_of: null

evaluation:
  # Predict from these cycles; if null, from first_cycle on, every_cycles apart.
  cycles: ${oc.select:data.suggests.cycles,null}
  first_cycle: ${oc.select:data.suggests.first_cycle,null}
  every_cycles: ${oc.select:data.suggests.every_cycles,null}
  subsets: {}
  cone_alpha: 0.2
  cone_lambda: 0.5
  smoothing_sigma_cycles: 10

intervals:
  level: 0.9
  min_cells: 20 # further folds are trained until this many cells were held out; 0 trains none
  hold_out: batches # whole ones, where cells have a `batch` or a `group`; or cells

repeat:
  leave_one_cell_out: false
  seeds: null # a list; the repeats are pooled into one report

callbacks: # beside these, any of Lightning's by NAME._target_
  checkpoint_every_s: 2 # at the end of an epoch, if this long has passed
  progress_bar: true
  best_epoch_page: false # dual_cnn: plot the validation cells at each new best epoch
  gradient_histograms: false # with logger=tensorboard or logger=wandb

logger:
  name: csv

hydra:
  output_subdir: null
  run:
    dir: . # any other folder stands in for output_dir
  sweep:
    dir: ${output_dir}
    subdir: ${hydra.job.num}_${model.name}_${data.name}_seed${seed}
  job:
    name: rul
    chdir: false
  help:
    header: "Train a model of remaining useful life: rul train model=dual_cnn data=mit"
    footer: "Set any value as key=value. With -m, a comma lists values to run in turn. --import FILE brings in your own models and callbacks."
