# CALCE CS2, with the first split of Bak et al.
name: calce
split:
  train: [CS2_33, CS2_34, CS2_35, CS2_37]
  val: [CS2_38]
  test: [CS2_36]
suggests:
  cycles: [200, 300, 400]
