"""How the twins learn: scheduled sampling for the forecaster, fine-tuning for the estimator."""

import copy
from typing import Annotated

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt
from torch import Tensor

from rul.datamodules.batches import Batch
from rul.features.pseudo_battery import PseudoBatterySettings
from rul.fitting.schedule import Schedule
from rul.fitting.stage import Stage
from rul.models.fade_forecaster.sampling import Probability, SampledStage, Sampling
from rul.networks.twin_lstm import Estimator, Forecaster
from rul.settings import Settings


class Transfer(Settings):
    """`share` is how much of the cell's history, from its start, is used; 0 turns transfer off."""

    share: Probability
    pseudo_battery: PseudoBatterySettings
    steps: PositiveInt
    learning_rate: PositiveFloat
    max_windows: PositiveInt


class Augmentation(Settings):
    """How training examples are varied, so that a few cells stand for many.

    Attributes:
        paces: each window is used at these multiples of its cell's speed of ageing.
        offset: the standard deviation of a shift of each indicator, in scaled units.
        noise: that of the noise on each input value, in scaled units.
    """

    paces: list[Annotated[float, Field(ge=0.1, le=10)]] = Field(min_length=1)
    offset: NonNegativeFloat
    noise: NonNegativeFloat


class ForecasterStage(SampledStage):
    network: Forecaster

    def __init__(
        self,
        network: Forecaster,
        schedule: Schedule,
        sampling: Sampling,
        augmentation: Augmentation,
        soh_scale: float,
    ) -> None:
        super().__init__(network, schedule, sampling)
        self.augmentation, self.soh_scale = augmentation, soh_scale

    def loss(self, batch: Batch) -> Tensor:
        window, future, known = batch
        offset = self.augmentation.offset * torch.randn_like(window[:, :1])
        window = window + offset + self.augmentation.noise * torch.randn_like(window)
        future = future + offset
        forecasts = []
        for truth in future.chunk(self.sampling.rounds, dim=1):
            forecasts.append(self.network(window))
            own = torch.rand(len(window), 1, 1, device=window.device) < self.probability
            fed = torch.where(own, forecasts[-1], truth)
            window = torch.cat([window, fed], dim=1)[:, -window.shape[1] :]
        return _known_mean((torch.cat(forecasts, dim=1) - future).square(), known)

    def validate(self, batch: Batch) -> dict[str, Tensor]:
        """Free-running, as in prediction. The score is the mean absolute error of SOH."""
        window, future, known = batch
        errors = self.network.roll_out(window, future.shape[1])[:, window.shape[1] :] - future
        return {
            "val_loss": _known_mean(errors.square(), known),
            "val_score": self.soh_scale * _known_mean(errors[:, :, :1].abs(), known),
        }


class EstimatorStage(Stage):
    def loss(self, batch: Batch) -> Tensor:
        window, capacity = batch
        return (self.network(window) - capacity).square().mean()


def fine_tuned(
    estimator: Estimator, windows: Tensor, capacities: Tensor, transfer: Transfer
) -> Estimator:
    """A copy, trained to give `capacities` (curves, windows) for `windows`."""
    with torch.inference_mode(False), torch.enable_grad():
        tuned = copy.deepcopy(estimator).train()
        windows, capacities = windows.clone(), capacities.clone()
        optimizer = torch.optim.SGD(tuned.parameters(), lr=transfer.learning_rate)
        for _ in range(transfer.steps):
            optimizer.zero_grad()
            (tuned(windows) - capacities).square().mean().backward()
            torch.nn.utils.clip_grad_norm_(tuned.parameters(), max_norm=1.0)
            optimizer.step()
    return tuned.eval()


def _known_mean(values: Tensor, known: Tensor) -> Tensor:
    return (values.mean(dim=2) * known).sum() / known.sum().clamp(min=1)
