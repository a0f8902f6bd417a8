# The keys that every kind of data has. docs/datasets.md describes them.
root: null # the folder that holds orlib/, neso/ and pglib-uc/
dir: null # where the dataset is kept; null: under datasets/, named after these settings
seed: null # null: the run's seed

gap: 0.0025 # each sample is solved to this gap...
sample_time_limit: 10s # ...or kept with its true gap after this long
validation_share: 0.1

# How days are varied. Each number may be a range, such as [0,0.1], drawn from for each day.
train: # training and validation days
  demand_noise: 0.05
  outages: 0 # the share of units that are out
  repriced: 0 # the share of units whose costs are multiplied by price_factor
  price_factor: 1
  renewable_factor: 1
  renewable_noise: 0
  initial_state: merit # given, merit or random; the classic formulation has none
  cost_spread: null # each unit's costs, uniformly within this share; null: 0, but see data=grid
  bus_spread: null # likewise each bus's load
  level_spread: null # and the whole day's demand
test:
  demand_noise: 0
  outages: 0
  repriced: 0
  price_factor: 1
  renewable_factor: 1
  renewable_noise: 0
  initial_state: merit
  cost_spread: null
  bus_spread: null
  level_spread: null
