_target_: torch.optim.lr_scheduler.StepLR
step_size: 10
gamma: 0.5
interval: epoch # or step
