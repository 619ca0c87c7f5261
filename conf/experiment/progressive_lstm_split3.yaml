# @package _global_
# The third split of Bak et al.: learn from 1C cells alone, and test on a 0.5C cell.
defaults:
  - override /model: progressive_lstm
  - override /data: calce

data:
  split:
    train: [CS2_36, CS2_37, CS2_38]
    val: [CS2_35]
    test: [CS2_33]
