# The fixer's thresholds, by the time that `learned` takes to prove 0.25% on validation days.
#   l2o sweep configs/sweep/thresholds.yaml    or    wandb sweep configs/sweep/thresholds.yaml
name: l2o-thresholds
project: l2o
program: l2o.sweep.trial
command:
  - ${env}
  - ${interpreter}
  - -m
  - ${program}
  - metric=seconds
  - model=shallow
  - budget=10min
  - ${args_no_hyphens}
metric:
  name: seconds
  goal: minimize
method: grid
parameters:
  evaluate.thresholds:
    values:
      - [0.8, 0.9, 0.95, 0.99, 1.0]
      - [0.9, 0.99, 1.0]
      - [0.95, 0.99, 1.0]
      - [0.99, 0.999, 1.0]
  evaluate.repair:
    values: [true, false]
