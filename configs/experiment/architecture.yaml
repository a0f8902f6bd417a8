# @package _global_
# time_to_gap for each kind of model, on the same data.
experiment: architecture
methods: [learned]
models: [shallow, deep, knn]
gaps: [0.005, 0.0025, 0.001]
time_limit: 5s
repair: true
thresholds: null
