# 200 OR-Library units under Great Britain's demand. Needs data.root.
defaults:
  - common/keys@_here_
  - _self_

name: orlib200
source: orlib
files: ["200_0_1_w"]
train_years: [2019, 2021, 2022]
test_years: [2023]
