# NASA PCoE, with the split of Zheng (2025). One training cell is set aside for validation.
name: nasa
split:
  train: [B0006, B0007, B0018]
  test: [B0005]
suggests:
  cycles: [27, 50, 70]
