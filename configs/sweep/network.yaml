# The network's shape and optimiser, by log-loss on the validation weeks.
#   l2o sweep configs/sweep/network.yaml    or    wandb sweep configs/sweep/network.yaml
name: l2o-network
project: l2o
program: l2o.sweep.trial
command:
  - ${env}
  - ${interpreter}
  - -m
  - ${program}
  - metric=log_loss
  - model=shallow
  - budget=10min
  - ${args_no_hyphens}
metric:
  name: log_loss
  goal: minimize
method: bayes
run_cap: 20
parameters:
  model.width:
    values: [100, 200, 400, 1000]
  model.depth:
    distribution: int_uniform
    min: 1
    max: 4
  model.learning_rate:
    distribution: log_uniform_values
    min: 0.0002
    max: 0.01
  model.weight_decay:
    distribution: log_uniform_values
    min: 0.0001
    max: 0.3
