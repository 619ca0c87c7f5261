# @package _global_
# The second split of Bak et al.: the test cell is discharged at 0.5C, as CS2_34 is.
defaults:
  - override /model: progressive_lstm
  - override /data: calce

data:
  split:
    train: [CS2_34, CS2_36, CS2_37, CS2_38]
    val: [CS2_35]
    test: [CS2_33]
