# @package _global_
model:
  name: fleet
  leap_soh: 0.04 # a capacity this far from the last ones is taken for an outlier
  analogues:
    moments_per_cell: 60 # states stored of each training cell, spread over its life
    trees: 60 # that match by shape; half as many match by level
    moments_per_tree: 2000 # bounds the size of the saved model
    input_share: 0.5 # of the inputs, tried at each split
    pace_jitter: 0.15 # log-normal noise on the pace of ageing that the trees learn from
    trim_share: 0.2 # of the trees' answers, dropped at each end
    age_offset_share: 0.02 # of the median life, added to ages before stretching by their ratio
  # An estimate loses weight at this multiple of its usual distance from the match by shape.
  trusted_gaps: 2.0 # 0 uses the match by shape alone
  band_level: ${intervals.level}
  rollout_points: 50 # at most, for each start

intervals:
  min_cells: 50 # a fit is cheap, and more held-out cells make steadier intervals
