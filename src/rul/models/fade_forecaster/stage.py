"""How the forecaster learns: from the course of the SOH, and from where it crosses."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from rul.datamodules.batches import Batch
from rul.features.age_steps import future_multiples
from rul.fitting.schedule import Schedule
from rul.models.fade_forecaster.sampling import SampledStage, Sampling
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


class FadeStage(SampledStage):
    """A batch is one of `age_examples`. The score is the mean absolute error of the log life."""

    network: AgeForecaster

    def __init__(
        self,
        network: AgeForecaster,
        schedule: Schedule,
        sampling: Sampling,
        augmentation: FadeAugmentation,
    ) -> None:
        super().__init__(network, schedule, sampling)
        self.augmentation = augmentation

    def loss(self, batch: Batch) -> Tensor:
        window, log_age, future, log_life, ended = batch
        factors = torch.ones_like(window[:, :1])
        factors[:, 0, 0] = (self.augmentation.margin_spread * torch.randn_like(log_life)).exp()
        paces = log_age.new_tensor(self.augmentation.paces)
        log_age = log_age - paces[torch.randint(len(paces), log_age.shape)].log()
        window = factors * window + self.augmentation.noise_soh * torch.randn_like(window)
        varied = window, log_age, factors * future, log_life, ended
        return self._errors(varied, self.probability)["val_loss"]

    def validate(self, batch: Batch) -> dict[str, Tensor]:
        return self._errors(batch, 1.0)

    def _errors(self, batch: Batch, probability: float) -> dict[str, Tensor]:
        window, log_age, future, log_life, ended = batch
        forecasts, befores = [], []
        for truth in future.chunk(self.sampling.rounds, dim=1):
            forecasts.append(self.network(window, log_age))
            befores += [window[:, -1:, 0], forecasts[-1][:, :-1, 0]]
            # Only a truth that is known, and still over the threshold, is fed on.
            told = (torch.rand_like(log_life) >= probability) & (truth[:, -1, 0] > 0)
            fed = torch.where(told[:, None, None], truth.nan_to_num(), forecasts[-1])
            window, log_age = self.network.advance(window, log_age, fed)
        forecast, known = torch.cat(forecasts, dim=1), ~future[:, :, 0].isnan()

        multiples = future_multiples(self.network.output_steps, self.sampling.rounds)
        life = crossing(torch.cat(befores, 1), forecast[:, :, 0], log_life.new_tensor(multiples))
        missed = life.log() - log_life
        life_error = torch.where(ended > 0, missed.abs(), (-missed).relu()).mean()
        errors = (forecast - future.nan_to_num()).abs() * known[:, :, None]
        by_channel = (errors.sum(dim=1) / known.sum(dim=1, keepdim=True).clamp(min=1)).mean(dim=0)
        course_error = _SOH_WEIGHT * by_channel[0] + _INDICATOR_WEIGHT * by_channel[1:].sum()
        return {"val_loss": life_error + course_error, "val_score": life_error}


def crossing(before: Tensor, after: Tensor, multiples: Tensor) -> Tensor:
    """The multiple of the age at which margins first reach 0, from each step's two ends."""
    reached = torch.cat([torch.ones_like(after[:, :1]), (after[:, :-1] > 0).float()], 1).cumprod(1)
    most = torch.cat([torch.ones_like(multiples[1:]), multiples.new_tensor([_RUN_ON_STEPS])])
    shares = (before / (before - after).clamp(min=1e-6)).relu().minimum(most)
    return 1 + (reached * shares * multiples.diff(prepend=multiples.new_ones(1))).sum(dim=1)
