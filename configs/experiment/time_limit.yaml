# @package _global_
# How good a schedule each method has when time is up.
experiment: time_limit
methods: [recovery, combination, rmp, fast-fix]
models: [shallow]
limits: [1s, 2s, 5s]
gap: 0.0002 # a method that proves this stops early
repair: true
thresholds: null
