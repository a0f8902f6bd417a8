name: shallow
depth: 2
width: 400
learning_rate: 0.002
weight_decay: 0.01
batch_size: 128
