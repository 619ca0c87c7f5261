"""The twins: one forecasts the four health indicators, the other turns them into capacity."""

from typing import Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from rul.settings import Settings

INDICATOR_COUNT = 4
_CHANNELS = 2 * INDICATOR_COUNT
_ATTENTION_HEADS = 2
# A window spans a small part of a life, so its changes are small beside the scaled range.
_CHANGE_GAIN = 4.0


class TwinShape(Settings):
    encoder: Literal["lstm", "transformer", "cnn"]
    hidden_units: PositiveInt = Field(multiple_of=_ATTENTION_HEADS)
    layers: PositiveInt


class Forecaster(nn.Module):
    """LSTM4to4: a window (batch, input steps, 4) to the next (batch, output steps, 4).

    It predicts how each step departs from `mean_step`, the training cells' average change, in
    units of `step_size`. Untrained, it forecasts that average.
    """

    mean_step: Tensor
    step_size: Tensor

    def __init__(self, shape: TwinShape, input_steps: int, output_steps: int) -> None:
        super().__init__()
        self.register_buffer("mean_step", torch.zeros(INDICATOR_COUNT))
        self.register_buffer("step_size", torch.tensor(1.0))
        self.encoder = _ENCODERS[shape.encoder](shape, input_steps)
        self.head = _zeroed(nn.Linear(shape.hidden_units, output_steps * INDICATOR_COUNT))

    def forward(self, window: Tensor) -> Tensor:
        changes = self.head(self.encoder(_with_changes(window))).unflatten(1, (-1, INDICATOR_COUNT))
        return window[:, -1:] + (self.mean_step + self.step_size * changes).cumsum(dim=1)

    def roll_out(self, window: Tensor, steps: int) -> Tensor:
        """The window followed by `steps` steps, each forecast from those before it."""
        length, series = window.shape[1], window
        while series.shape[1] < length + steps:
            series = torch.cat([series, self(series[:, -length:])], dim=1)
        return series[:, : length + steps]


class Estimator(nn.Module):
    """LSTM4to1: a window (batch, input steps, 4) to the scaled capacity (batch,) at its end.

    It predicts a correction to the capacity indicator, and starts out predicting none.
    """

    def __init__(self, shape: TwinShape, input_steps: int) -> None:
        super().__init__()
        self.encoder = _ENCODERS[shape.encoder](shape, input_steps)
        self.head = _zeroed(nn.Linear(shape.hidden_units, 1))

    def forward(self, window: Tensor) -> Tensor:
        return window[:, -1, 0] + self.head(self.encoder(_with_changes(window)))[:, 0]


class _LstmEncoder(nn.Module):
    def __init__(self, shape: TwinShape, steps: int) -> None:
        super().__init__()
        self.lstm = nn.LSTM(_CHANNELS, shape.hidden_units, shape.layers, batch_first=True)

    def forward(self, window: Tensor) -> Tensor:
        return self.lstm(window)[0][:, -1]


class _TransformerEncoder(nn.Module):
    def __init__(self, shape: TwinShape, steps: int) -> None:
        super().__init__()
        units = shape.hidden_units
        self.embedding = nn.Linear(_CHANNELS, units)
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
    def __init__(self, shape: TwinShape, steps: int) -> None:
        super().__init__()
        units, self.layers = shape.hidden_units, nn.Sequential()
        for channels in [_CHANNELS] + [units] * (shape.layers - 1):
            self.layers.extend([nn.Conv1d(channels, units, 3, padding=1), nn.ReLU()])
        self.layers.extend([nn.Flatten(), nn.Linear(units * steps, units), nn.Tanh()])

    def forward(self, window: Tensor) -> Tensor:
        return self.layers(window.transpose(1, 2))


# Each takes (batch, steps, channels) to (batch, units) within ±1, so a roll-out cannot explode.
_ENCODERS = {"lstm": _LstmEncoder, "transformer": _TransformerEncoder, "cnn": _CnnEncoder}


def _with_changes(window: Tensor) -> Tensor:
    """Each step's level, beside how far it has moved since the window began."""
    return torch.cat([window - 0.5, _CHANGE_GAIN * (window - window[:, :1])], dim=2)


def _zeroed(layer: nn.Linear) -> nn.Linear:
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer
