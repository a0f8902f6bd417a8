# Days drawn around one grid, or the windows of a long one.
defaults:
  - common/keys@_here_
  - _self_

name: grid
source: grid
instance: null # an instance file, or a PyPSA network as .nc or a folder of CSV files
hours: null # of a window; null: 48, or all of a shorter file
gap: 0.001

# null: as suits the file's length (see docs/datasets.md)
train:
  demand_noise: null
  initial_state: null
test:
  demand_noise: null
  initial_state: null
