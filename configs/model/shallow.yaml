name: shallow
depth: 2
width: 400
rank: 64 # of the output layer; null for a full one
learning_rate: 0.002
weight_decay: 0.01
batch_size: 128
