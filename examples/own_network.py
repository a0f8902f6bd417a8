"""Your own network for the commitments. Train it, and measure it beside the controls:

l2o train model=custom model.network=examples/own_network.py:Residual model.arguments.width=128 \\
    budget=1min checkpoint=checkpoints/mine
l2o evaluate checkpoint=checkpoints/mine network=examples/own_network.py:Residual
"""

from torch import Tensor, nn


class Residual(nn.Module):
    """From a day's standardised profile to the log-odds of each unit and hour that varies."""

    def __init__(self, inputs: int, outputs: int, width: int = 256, blocks: int = 2) -> None:
        super().__init__()
        self.entry = nn.Linear(inputs, width)
        self.blocks = nn.ModuleList(
            nn.Sequential(nn.LayerNorm(width), nn.Linear(width, width), nn.GELU())
            for _ in range(blocks)
        )
        self.output = nn.Linear(width, outputs)
        nn.init.zeros_(self.output.weight)  # so that it begins at the training days' own odds

    def forward(self, profile: Tensor) -> Tensor:
        state = self.entry(profile)
        for block in self.blocks:
            state = state + block(state)
        return self.output(state)
