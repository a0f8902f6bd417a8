name: custom
network: null # your torch.nn.Module, as FILE.py:NAME or package.module:NAME
arguments: {} # for its constructor, after the numbers of inputs and outputs
learning_rate: 0.002
weight_decay: 0.01
batch_size: 128
