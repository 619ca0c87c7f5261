_target_: torch.optim.lr_scheduler.OneCycleLR # up to each stage's learning rate, over its length
interval: step
