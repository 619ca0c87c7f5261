name: csv
chosen: {csv: true} # kept when a list of loggers is merged
