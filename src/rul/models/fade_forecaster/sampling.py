"""Scheduled sampling: a forecaster is fed its own output more and more often as it trains."""

import math
from typing import Annotated, Literal

from pydantic import Field, PositiveInt
from torch import nn

from rul.fitting.schedule import Schedule
from rul.fitting.stage import Stage
from rul.settings import Settings

Probability = Annotated[float, Field(ge=0, le=1)]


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


class SampledStage(Stage):
    def __init__(self, network: nn.Module, schedule: Schedule, sampling: Sampling) -> None:
        super().__init__(network, schedule)
        self.sampling, self.probability = sampling, 0.0

    def on_train_epoch_start(self) -> None:
        super().on_train_epoch_start()
        last_epoch = max((self.trainer.max_epochs or 1) - 1, 1)
        self.probability = self.sampling.probability(self.current_epoch / last_epoch)

    def epoch_values(self) -> dict[str, float]:
        return {"sampling_probability": self.probability}
