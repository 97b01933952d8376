"""Networks as researchers write them, for a workspace's my_nets.py."""

from ampfit.config.base import parse
from ampfit.models.families import ModelSettings

LAYERS = """
from torch import nn

def causal(inputs, outputs, kernel, dilation=1):
    pad = nn.ConstantPad1d(((kernel - 1) * dilation, 0), 0.0)
    return nn.Sequential(pad, nn.Conv1d(inputs, outputs, kernel, dilation=dilation))
"""

NETS = """
import torch
from torch import nn
from blocks.layers import causal

class Tiny(nn.Module):
    receptive_field = 7

    def __init__(self, width=4, activation=None):
        super().__init__()
        self.net = nn.Sequential(causal(1, width, 4), activation or nn.Tanh(), causal(width, 1, 4))

    def forward(self, x):
        return self.net(x)

class Unstated(Tiny):
    receptive_field = None

    def __init__(self):
        super().__init__()
        self.far = causal(1, 1, 2, dilation=700)

    def forward(self, x):
        return self.net(x) + self.far(x)

class Kitchen(nn.Module):
    def __init__(self):
        super().__init__()
        self.lstm = nn.LSTM(1, 6, batch_first=True)
        self.norm, self.drop, self.head = nn.BatchNorm1d(6), nn.Dropout(0.02), nn.Conv1d(6, 1, 1)
        self.gain, self.turn = nn.Parameter(torch.tensor(1.0)), nn.Parameter(torch.tensor([1 + 1j]))
        self.frozen = nn.Parameter(torch.ones(1), requires_grad=False)
        self.unused = nn.Linear(2, 2)
        self.register_buffer("order", torch.randperm(6))
        self.drawn = torch.rand(1) + 1

    def forward(self, x):
        hidden = self.lstm(x.transpose(1, 2))[0].transpose(1, 2)[:, self.order]
        gain = self.gain * self.frozen * self.turn.abs() * self.drawn
        return gain * self.head(self.drop(self.norm(hidden)))
"""


def write_nets(home):
    (home / "blocks").mkdir(parents=True)
    (home / "blocks" / "layers.py").write_text(LAYERS)
    (home / "my_nets.py").write_text(NETS)
    return home


def custom(target="my_nets.Tiny", **arguments):
    return parse(ModelSettings, {"family": "custom", "_target_": target, **arguments}, "model")
