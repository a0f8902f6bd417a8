# @package _global_
# What each threshold fixes, and what that costs.
experiment: tradeoff
models: [shallow]
thresholds: [0.8, 0.9, 0.95, 0.99, 1.0]
repair: [false, true]
time_limit: 2s
gap: 0.0002 # of the partly fixed problem
