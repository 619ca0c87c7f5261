name: wandb # any other text names the run; by default it has its folder's name
chosen: {wandb: true} # kept when a list of loggers is merged
project: rul
entity: null
group: null # by default <model>-<data>, or the folder's name for repeats and sweeps
tags: []
offline: false
