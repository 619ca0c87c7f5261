_target_: torch.optim.lr_scheduler.CosineAnnealingLR # T_max is each stage's length, unless set here
interval: epoch # or step
