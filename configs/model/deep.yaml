name: deep
depth: 4
width: 1000
rank: 64 # of the output layer; null for a full one
learning_rate: 0.001
weight_decay: 0.01
batch_size: 128
