defaults:
  - cpu

accelerator: gpu
devices: auto # every GPU; or a count, or a list such as [0, 2]
strategy: ddp # also joins the processes that torchrun or srun started
