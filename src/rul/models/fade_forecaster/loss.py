"""The fade forecaster's loss: on the course of the SOH, and on where it crosses the threshold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import torch
from torch import Tensor

from rul.datamodules.batches import Batch
from rul.features.age_steps import future_multiples
from rul.models.fade_forecaster.sampling import Feedback
from rul.networks.age_forecaster import AgeForecaster

# An error of 0.01 in SOH costs as much as one of 5% in life, or of 0.1 in a scaled indicator.
_SOH_WEIGHT, _INDICATOR_WEIGHT = 5.0, 0.5
# A forecast that has not crossed runs on by up to this many last steps, so that it has a gradient.
_RUN_ON_STEPS = 20.0


@dataclass(frozen=True)
class FadeAugmentation:
    """How training examples are varied, so that a few cells stand for many.

    Attributes:
        paces: an example's age is divided by one of these.
        margin_spread: the standard deviation of the log of a factor on the margin over the
            threshold, which leaves the end of life where it is.
        noise_soh: that of the noise on each input value.
    """

    paces: Sequence[float] = (1.0,)
    margin_spread: float = 0.0
    noise_soh: float = 0.0

    @classmethod
    def for_cells(
        cls, count: int, paces: Sequence[float], margin_spread: float, noise_soh: float = 0.0
    ) -> Self:
        """Like a kernel's bandwidth, the spread narrows as more cells show the real one."""
        return cls(paces, margin_spread / max(count, 1) ** 0.5, noise_soh)

    def __call__(self, batch: Batch) -> Batch:
        history, log_age, future, known, log_life_ratio, ended = batch
        factors = torch.ones_like(history[:, :1])
        factors[:, 0, 0] = (self.margin_spread * torch.randn_like(log_life_ratio)).exp()
        paces = log_age.new_tensor(self.paces)
        log_age = log_age - paces[torch.randint(len(paces), log_age.shape)].log()
        history = factors * history + self.noise_soh * torch.randn_like(history)
        return history, log_age, factors * future, known, log_life_ratio, ended


def fade_errors(network: AgeForecaster, batch: Batch, feedback: Feedback) -> dict[str, Tensor]:
    """`val_loss`, and as `val_score` the MAE of the log life. `batch` holds `FADE_FIELDS`."""
    window, log_age, future, known, log_life_ratio, ended = batch
    forecasts, befores = [], []
    for truth in future.split(network.output_steps, dim=1):
        forecasts.append(network(window, log_age))
        befores += [window[:, -1:, 0], forecasts[-1][:, :-1, 0]]
        # The truth is fed back only where it is known and over the threshold.
        fed = torch.where(truth[:, -1:, :1] > 0, feedback(forecasts[-1], truth), forecasts[-1])
        window, log_age = network.advance(window, log_age, fed)
    forecast = torch.cat(forecasts, dim=1)

    multiples = log_age.new_tensor(future_multiples(network.output_steps, len(forecasts)))
    missed = crossing(torch.cat(befores, 1), forecast[:, :, 0], multiples).log() - log_life_ratio
    life_error = torch.where(ended > 0, missed.abs(), (-missed).relu()).mean()
    errors = (forecast - future).abs() * known[:, :, None]
    by_channel = (errors.sum(dim=1) / known.sum(dim=1, keepdim=True).clamp(min=1)).mean(dim=0)
    course_error = _SOH_WEIGHT * by_channel[0] + _INDICATOR_WEIGHT * by_channel[1:].sum()
    return {"val_loss": life_error + course_error, "val_score": life_error}


def crossing(before: Tensor, after: Tensor, multiples: Tensor) -> Tensor:
    """The multiple of the age at which margins first reach 0, from each step's two ends."""
    reached = torch.cat([torch.ones_like(after[:, :1]), (after[:, :-1] > 0).float()], 1).cumprod(1)
    most = torch.cat([torch.ones_like(multiples[1:]), multiples.new_tensor([_RUN_ON_STEPS])])
    shares = (before / (before - after).clamp(min=1e-6)).relu().minimum(most)
    return 1 + (reached * shares * multiples.diff(prepend=multiples.new_ones(1))).sum(dim=1)
