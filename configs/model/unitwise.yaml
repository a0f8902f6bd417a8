name: unitwise
depth: 2
width: 48
learning_rate: 0.005
weight_decay: 0.01
batch_size: 32
