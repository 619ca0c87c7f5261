"""A forecaster of fade whose steps are shares of the cell's age."""

from collections.abc import Mapping
from math import log

import numpy as np
import torch
from torch import Tensor, nn

from rul.features.age_steps import REACH, future_multiples, interpolated, past_shares
from rul.networks.encoders import EncoderShape, new_encoder, zeroed

_FADE_INPUTS = 5
# Inputs are logarithmic above these sizes, and linear below, where noise would rule a logarithm.
_SMALL_MARGIN, _SMALL_FADE = 0.03, 0.01
# SOH lost while the age grows e-fold: untrained, and at the most.
_USUAL_FADE, _FASTEST_FADE = 0.15, 5.0


class AgeForecaster(nn.Module):
    """A window (batch, input steps, channels) and its log age (batch, 1) to the next steps.

    The first channel is the SOH's margin over the threshold, and only ever falls. Any others are
    scaled indicators; they follow it by `coupling`, plus a learnt correction. The age is a multiple
    of the typical life. `rul.features.age_steps` says where the steps lie.
    """

    shares: Tensor
    spans: Tensor
    retiling: Tensor
    coupling: Tensor

    def __init__(self, shape: EncoderShape, input_steps: int, output_steps: int, channels: int):
        super().__init__()
        self.output_steps = output_steps
        self.encoder = new_encoder(shape, input_steps, _FADE_INPUTS + channels - 1)
        self.head = zeroed(nn.Linear(shape.hidden_units, channels * output_steps))
        shares, multiples = past_shares(input_steps), future_multiples(output_steps)
        places = np.concatenate([shares, multiples])
        for name, values in (
            ("shares", shares),
            ("spans", np.diff(np.log(multiples), prepend=0)),
            ("retiling", interpolated(REACH * shares, places, np.eye(len(places)))),
        ):
            self.register_buffer(name, torch.tensor(values).float(), persistent=False)
        self.register_buffer("coupling", torch.eye(channels)[0])

    def start_from(self, weights: Mapping[str, Tensor]) -> None:
        """Take a capacity-only network's weights. Other indicators start with weights of zero."""
        with torch.no_grad():
            for name, parameter in self.named_parameters():
                parameter.zero_()[tuple(map(slice, weights[name].shape))] = weights[name]

    def forward(self, window: Tensor, log_age: Tensor) -> Tensor:
        outputs = self.head(self.encoder(self._inputs(window, log_age))).float()
        outputs = outputs.reshape(-1, len(self.coupling), self.output_steps).transpose(1, 2)
        rates = _FASTEST_FADE * (outputs[:, :, :1] + log(_USUAL_FADE / _FASTEST_FADE)).sigmoid()
        changes = torch.cat([torch.zeros_like(rates), outputs[:, :, 1:]], 2) - rates * self.coupling
        return window[:, -1:] + (self.spans[:, None] * changes).cumsum(dim=1)

    def advance(self, window: Tensor, log_age: Tensor, following: Tensor) -> tuple[Tensor, Tensor]:
        """The window and the log age at the end of `following`."""
        series = torch.cat([window, following], dim=1)
        # Not a matrix product, which mixed precision would round to three digits.
        return (self.retiling[:, :, None] * series[:, None]).sum(dim=2), log_age + log(REACH)

    def roll_out(self, window: Tensor, log_age: Tensor, rounds: int) -> Tensor:
        """The window's last step, then `rounds` forecasts, each from those before it."""
        series = [window[:, -1:]]
        for _ in range(rounds):
            series.append(self(window, log_age))
            window, log_age = self.advance(window, log_age, series[-1])
        return torch.cat(series, dim=1)

    def _inputs(self, window: Tensor, log_age: Tensor) -> Tensor:
        margin = window[:, :, 0]
        slopes = (margin[:, :-1] - margin[:, 1:]) / (self.shares[1:] - self.shares[:-1])
        fade = [
            _soft_log(margin / _SMALL_MARGIN) - 1.5,
            _soft_log((margin - margin[:, -1:]) / _SMALL_FADE) - 1,
            _soft_log(torch.cat([slopes[:, :1], slopes], dim=1) / _SMALL_FADE) - 1.5,
            (2 * self.shares - 1).expand_as(margin),
            (log_age.clamp(-4, 2) + 1).expand_as(margin),
        ]
        others = window[:, :, 1:] - window[:, :1, 1:]
        return torch.cat([torch.stack(fade, dim=2), others], dim=2)


def _soft_log(values: Tensor) -> Tensor:
    return values.sign() * (1 + values.abs()).log()
