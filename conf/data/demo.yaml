# Simulated cells, for trying things out.
name: demo
options:
  n_cells: 24
  seed: 0
suggests:
  cycles: [60, 100, 140]
