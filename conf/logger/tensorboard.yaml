name: tensorboard
chosen: {tensorboard: true} # kept when a list of loggers is merged
