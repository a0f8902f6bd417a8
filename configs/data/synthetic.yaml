# A made-up fleet under seasonal demand. Needs no files.
defaults:
  - common/keys@_here_
  - _self_

name: synthetic
source: synthetic
units: 150
hours: 48
formulation: classic
wind: 0 # mean wind output, as a share of mean demand
fleet_seed: 0
