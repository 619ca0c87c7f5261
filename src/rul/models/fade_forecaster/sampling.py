"""Scheduled sampling: a forecaster is fed its own output more and more often as it trains."""

import math
from collections.abc import Callable
from typing import Annotated, Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from rul.settings import Settings

Probability = Annotated[float, Field(ge=0, le=1)]
# From a forecast and the truth, both (batch, steps, channels), to what the network reads next.
Feedback = Callable[[Tensor, Tensor], Tensor]


class Sampling(Settings):
    """A training example is `rounds` output windows long; each is the input of the next."""

    schedule: Literal["linear", "exponential", "inverse_sigmoid", "none"]
    final_probability: Probability
    steepness: Annotated[float, Field(ge=0.1, le=100)]
    rounds: PositiveInt

    def probability(self, progress: float) -> float:
        """How likely a forecast is to replace the truth, as `progress` goes from 0 to 1."""
        first, now, last = (self._rise(point) for point in (0.0, progress, 1.0))
        return self.final_probability * (now - first) / (last - first) if last > first else 0.0

    def _rise(self, progress: float) -> float:
        return {
            "linear": progress,
            "exponential": -math.exp(-self.steepness * progress),
            "inverse_sigmoid": math.tanh(self.steepness * (progress - 0.5)),
            "none": 0.0,
        }[self.schedule]


def scheduled_sampling(forecast: Tensor, truth: Tensor, probability: float) -> Tensor:
    """The next input of each example: its own `forecast` with `probability`, else the `truth`."""
    own = torch.rand(len(forecast), 1, 1, device=forecast.device) < probability
    return torch.where(own, forecast, truth)
