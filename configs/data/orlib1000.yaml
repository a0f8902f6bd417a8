# 1000 OR-Library units under Great Britain's demand. Needs data.root.
defaults:
  - common/keys@_here_
  - _self_

name: orlib1000
source: orlib
files: ["200_0_5_w", "200_0_6_w", "200_0_7_w", "200_0_8_w", "200_0_9_w"]
train_years: [2019, 2021, 2022]
test_years: [2023]
