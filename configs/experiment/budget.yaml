# @package _global_
# time_to_gap against the training budget, on prefixes of one dataset.
experiment: budget
methods: [learned]
models: [shallow]
budgets: null # such as [6h,12h,24h,48h]; null: a quarter, a half and all of `budget`
gaps: [0.005, 0.0025, 0.001]
time_limit: 5s
repair: true
thresholds: null
