# @package _global_
# How long each method takes to prove each gap.
experiment: time_to_gap
methods: [recovery, combination, rmp, learned, auto, auto+model]
models: [shallow, knn]
gaps: [0.005, 0.0025, 0.001]
time_limit: 5s
repair: true
thresholds: null
