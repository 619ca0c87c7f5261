name: wandb
project: rul
entity: null
group: null # by default <model>-<data>, or the folder's name for repeats and sweeps
tags: []
offline: false
