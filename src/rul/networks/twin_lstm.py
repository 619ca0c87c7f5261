"""The twins: one forecasts the health indicators, the other turns them into capacity."""

import torch
from torch import Tensor, nn

from rul.networks.encoders import EncoderShape, new_encoder, zeroed

# A window spans a small part of a life, so its changes are small beside the scaled range.
_CHANGE_GAIN = 4.0


class Forecaster(nn.Module):
    """LSTM4to4 in fixed steps: a window (batch, input steps, indicators) to the next steps.

    It predicts how each step departs from `mean_step`, the training cells' average change, in
    units of `step_size`. Untrained, it forecasts that average.
    """

    mean_step: Tensor
    step_size: Tensor

    def __init__(
        self, shape: EncoderShape, input_steps: int, output_steps: int, indicators: int
    ) -> None:
        super().__init__()
        self.register_buffer("mean_step", torch.zeros(indicators))
        self.register_buffer("step_size", torch.tensor(1.0))
        self.encoder = new_encoder(shape, input_steps, 2 * indicators)
        self.head = zeroed(nn.Linear(shape.hidden_units, output_steps * indicators))

    def forward(self, window: Tensor) -> Tensor:
        changes = self.head(self.encoder(_with_changes(window))).unflatten(
            1, (-1, len(self.mean_step))
        )
        return window[:, -1:] + (self.mean_step + self.step_size * changes).cumsum(dim=1)

    def roll_out(self, window: Tensor, steps: int) -> Tensor:
        """The window followed by `steps` steps, each forecast from those before it."""
        length, series = window.shape[1], window
        while series.shape[1] < length + steps:
            series = torch.cat([series, self(series[:, -length:])], dim=1)
        return series[:, : length + steps]


class Estimator(nn.Module):
    """LSTM4to1: a window (batch, input steps, indicators) to the scaled capacity at its end.

    It predicts a correction to the capacity indicator, and starts out predicting none.
    """

    def __init__(self, shape: EncoderShape, input_steps: int, indicators: int) -> None:
        super().__init__()
        self.encoder = new_encoder(shape, input_steps, 2 * indicators)
        self.head = zeroed(nn.Linear(shape.hidden_units, 1))

    def forward(self, window: Tensor) -> Tensor:
        return window[:, -1, 0] + self.head(self.encoder(_with_changes(window)))[:, 0]


def _with_changes(window: Tensor) -> Tensor:
    """Each step's level, beside how far it has moved since the window began."""
    return torch.cat([window - 0.5, _CHANGE_GAIN * (window - window[:, :1])], dim=2)
