accelerator: cpu
devices: 1
strategy: auto
precision: 32-true # or bf16-mixed, 16-mixed
max_epochs: null # if set, takes the place of each stage's own
# Any other argument of Lightning's Trainer may be set too.
