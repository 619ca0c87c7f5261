# lr and weight_decay are those of each stage's schedule, unless set here.
_target_: torch.optim.SGD
momentum: 0.9
