"""The networks in torch. l2o.models.layers runs the same weights, by the same names, in NumPy."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn

from l2o.models.layers import DILATIONS, INPUT_LIMIT
from l2o.models.storage import Arrays


class Network(nn.Module):
    """Standardises its inputs, with figures that are saved beside the weights."""

    mean: Tensor
    gain: Tensor

    def __init__(self, scaling: Arrays) -> None:
        super().__init__()
        self.register_buffer("mean", torch.tensor(scaling["mean"]))
        self.register_buffer("gain", torch.tensor(scaling["gain"]))

    def standardise(self, inputs: Tensor) -> Tensor:
        return ((inputs - self.mean) * self.gain).clamp(-INPUT_LIMIT, INPUT_LIMIT)

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: value.cpu().numpy().copy() for name, value in self.state_dict().items()}

    def load_arrays(self, arrays: Arrays) -> None:
        self.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})


class Perceptron(Network):
    """`depth` ReLU layers of `width`. Before training it outputs `base_log_odds`.

    Tens of thousands of outputs move together, so a linear bottleneck of `rank` in front of them
    removes most of the weights.
    """

    def __init__(
        self, scaling: Arrays, depth: int, width: int, rank: int | None, base_log_odds: np.ndarray
    ) -> None:
        super().__init__(scaling)
        sizes = [len(self.mean), *[width] * depth]
        self.hidden = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(sizes))
        rank = rank if rank is not None and rank < width else None
        self.bottleneck = nn.Linear(width, rank) if rank else nn.Identity()
        self.output = nn.Linear(rank or width, len(base_log_odds))
        with torch.no_grad():
            self.output.bias.copy_(torch.tensor(base_log_odds))

    def forward(self, inputs: Tensor) -> Tensor:
        state = self.standardise(inputs)
        for layer in self.hidden:
            state = layer(state).relu_()
        return self.output(self.bottleneck(state))


class Custom(Network):
    """The user's module, whose outputs are added to `base_log_odds`."""

    base: Tensor

    def __init__(self, scaling: Arrays, module: nn.Module, base_log_odds: np.ndarray) -> None:
        super().__init__(scaling)
        self.module = module
        self.register_buffer("base", torch.tensor(base_log_odds, dtype=torch.float32))

    def forward(self, inputs: Tensor) -> Tensor:
        return self.module(self.standardise(inputs)) + self.base


class Convolution(Network):
    """From (days, periods, features) to `outputs` price corrections an hour, at first all zero."""

    def __init__(self, scaling: Arrays, width: int, outputs: int = 2) -> None:
        super().__init__(scaling)
        self.entry = nn.Linear(len(self.mean), width)
        self.mix = nn.ModuleList(nn.Linear(3 * width, width) for _ in DILATIONS)
        self.merge = nn.ModuleList(nn.Linear(width, width) for _ in DILATIONS)
        self.output = nn.Linear(width, outputs)
        nn.init.zeros_(self.output.weight)
        nn.init.zeros_(self.output.bias)

    def forward(self, inputs: Tensor) -> Tensor:
        state = self.entry(self.standardise(inputs))
        periods = state.shape[1]
        hours = torch.arange(periods, device=state.device)[:, None]
        for step, mix, merge in zip(DILATIONS, self.mix, self.merge, strict=True):
            around = (hours + hours.new_tensor([-step, 0, step])).clamp(0, periods - 1)
            window = state.index_select(1, around.ravel()).reshape(len(state), periods, -1)
            state = state + merge(mix(window).relu_())
        return self.output(state)
