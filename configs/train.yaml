# python train.py model=deep budget=48h data=orlib200 data.root=DIR    (see docs/training.md)
defaults:
  - data: synthetic
  - model: shallow
  - _self_

budget: 10min # wall time for building the dataset, across runs; fitting is not counted
workers: null # null: all cores
cluster: null # tcp://HOST:PORT of a Dask scheduler
seed: 0
checkpoint: checkpoints/${data.name}-${model.name}
extra_datasets: [] # model=unitwise: folders of datasets already built, to learn from as well

fit:
  time_limit: null # of the epochs; null: the whole fit takes at most the budget, or 1min
  max_epochs: 30 # of each stage
  patience: 9 # epochs without a better validation loss before stopping
  device: auto # or cpu, cuda, mps

wandb:
  mode: ${oc.env:WANDB_MODE,offline} # offline, online or disabled
  project: l2o
  entity: null
