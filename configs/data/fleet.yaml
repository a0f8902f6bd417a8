# Your own fleet, under a history of demand.
defaults:
  - common/keys@_here_
  - _self_

name: fleet
source: fleet
fleet: null # an instance file, or one or more CSV, xlsx or .mod files
demand: null # one or more demand files
demand_scale: 1
hours: null # null: as in the instance file, or 48
formulation: null # null: as in the instance file, or pglib
reserve: null # as a share of demand; null: as in the instance file, or 0.1
test_share: 0.2 # the end of the history is kept for testing
