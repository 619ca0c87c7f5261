"""Interchangeable encoders of a window: stacked LSTM, Transformer or CNN."""

from typing import Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from rul.networks.lstm import Lstm
from rul.settings import Settings

_ATTENTION_HEADS = 2


class EncoderShape(Settings):
    encoder: Literal["lstm", "transformer", "cnn"]
    hidden_units: PositiveInt = Field(multiple_of=_ATTENTION_HEADS)
    layers: PositiveInt


def new_encoder(shape: EncoderShape, steps: int, channels: int) -> nn.Module:
    """(batch, steps, channels) to (batch, units) within ±1, so that a roll-out cannot explode."""
    kinds = {"lstm": _LstmEncoder, "transformer": _TransformerEncoder, "cnn": _CnnEncoder}
    return kinds[shape.encoder](shape, steps, channels)


def zeroed(layer: nn.Linear) -> nn.Linear:
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


class _LstmEncoder(nn.Module):
    def __init__(self, shape: EncoderShape, steps: int, channels: int) -> None:
        super().__init__()
        self.lstm = Lstm(channels, shape.hidden_units, shape.layers, batch_first=True)

    def forward(self, window: Tensor) -> Tensor:
        return self.lstm(window)[0][:, -1]


class _TransformerEncoder(nn.Module):
    def __init__(self, shape: EncoderShape, steps: int, channels: int) -> None:
        super().__init__()
        units = shape.hidden_units
        self.embedding = nn.Linear(channels, units)
        self.positions = nn.Parameter(0.1 * torch.randn(steps, units))
        self.layers = nn.Sequential(
            *(
                nn.TransformerEncoderLayer(
                    units, _ATTENTION_HEADS, 2 * units, 0.0, batch_first=True, norm_first=True
                )
                for _ in range(shape.layers)
            )
        )

    def forward(self, window: Tensor) -> Tensor:
        return self.layers(self.embedding(window) + self.positions)[:, -1].tanh()


class _CnnEncoder(nn.Module):
    def __init__(self, shape: EncoderShape, steps: int, channels: int) -> None:
        super().__init__()
        units, self.layers = shape.hidden_units, nn.Sequential()
        for size in [channels] + [units] * (shape.layers - 1):
            self.layers.extend([nn.Conv1d(size, units, 3, padding=1), nn.ReLU()])
        self.layers.extend([nn.Flatten(), nn.Linear(units * steps, units), nn.Tanh()])

    def forward(self, window: Tensor) -> Tensor:
        return self.layers(window.transpose(1, 2))
