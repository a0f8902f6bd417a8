# A folder of past instances, in the order of their names.
defaults:
  - common/keys@_here_
  - _self_

name: folder
source: folder
folder: null
pattern: "*"
test_share: 0.2
train:
  initial_state: given
test:
  initial_state: given
