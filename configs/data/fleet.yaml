# Your own fleet, under a history of demand.
defaults:
  - common/keys@_here_
  - _self_

name: fleet
source: fleet
fleet: null # an instance file, or one or more CSV, xlsx or .mod files
demand: null # one or more demand files
demand_scale: null # null: 1, but .mod fleets under NESO demand follow the paper
hours: null # null: as in the instance file, or 48
formulation: null # null: as in the instance file, or pglib if the fleet has an initial state
reserve: null # a share of demand; null: the demand file's column, the instance's share, or none
test_share: 0.2 # the end of the history is kept for testing

# The options of `l2o instance`, for files that are ambiguous.
fleet_options:
  sheet: null
  encoding: null
  decimal: null
demand_options:
  sheet: null
  encoding: null
  decimal: null
  column: null
  date_order: null
  timezone: null
  step: null
  stamps: null
  gaps: null
  duplicates: null
  time_column: null
  zone: null # a name, a list of names, or sum
