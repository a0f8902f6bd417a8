# python evaluate.py experiment=time_to_gap checkpoint=DIR    (see docs/experiments.md)
defaults:
  - _self_
  - data: synthetic
  - experiment: time_to_gap

checkpoint: null # a folder or a list of them; null: train `models`
predictor: null # any object with `predict`, as FILE.py:NAME, or a list of them
network: null # the class of a checkpoint from model=custom, likewise
controls: true # beside the models: an untrained guess, and `auto` with none
instances: 40
split: test # or validation, when choosing settings
output: outputs/${data.name}-${experiment}
records: ${output}/records # experiments that share this folder share the solves they have in common
keep_files: false # write each day and each solution under <output>/files
workers: null # null: one for each physical core, which is also the most
cluster: null # tcp://HOST:PORT of a Dask scheduler
seed: 0
start_prices: null # merit or lp (the paper's); null: each method's own choice
solver: null # highs: the fixer solves MILPs, as in the paper; null: it uses our own engine

# Each day's best known bound and commitment come from one solve by `auto`, kept for all runs.
reference:
  gap: 0.0005
  time_limit: 3s
  dir: datasets/references

# For the models that have to be trained first.
budget: null # null: that of the first checkpoint, or 1min
fit:
  time_limit: 30s # for each model; null: as in training
  dir: checkpoints

wandb:
  mode: ${oc.env:WANDB_MODE,offline} # offline, online or disabled
  project: l2o
  entity: null
