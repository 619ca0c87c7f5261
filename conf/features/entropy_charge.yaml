# Inputs from the charge alone, for cells whose discharge is not controlled.
defaults:
  - entropy

phases: [charge]
optional_phases: false
