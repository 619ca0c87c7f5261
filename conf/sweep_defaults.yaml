# @package _global_
# What every file of conf/sweep/ starts from.
output_dir: outputs/sweeps # left like this, each sweep gets a folder of its own in there

sweep:
  name: ${model.name}_${data.name} # of the study in its database
  n_trials: 20 # in all, over every machine and restart
  workers: null # one for each GPU; on the CPU, one
  storage: null # study.db in the sweep's folder; or postgresql://USER@HOST/DATABASE
  sampler: tpe # or grid
  pruning: true
  space: {}

hydra:
  callbacks:
    hide_password:
      _target_: rul.configs.passwords.HidePassword
