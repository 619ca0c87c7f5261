_target_: torch.optim.lr_scheduler.ReduceLROnPlateau
factor: 0.5
patience: 2
monitor: null # what early stopping follows
