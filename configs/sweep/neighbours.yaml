# How many neighbours to average, by the gap that fast-fix reaches in 1 s on validation days.
#   l2o sweep configs/sweep/neighbours.yaml    or    wandb sweep configs/sweep/neighbours.yaml
name: l2o-neighbours
project: l2o
program: l2o.sweep.trial
command:
  - ${env}
  - ${interpreter}
  - -m
  - ${program}
  - metric=gap
  - model=knn
  - budget=10min
  - ${args_no_hyphens}
metric:
  name: gap
  goal: minimize
method: grid
parameters:
  model.neighbours:
    values: [5, 10, 25, 50, 100]
