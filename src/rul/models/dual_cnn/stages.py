"""The dual CNN's losses, and the shifts that make its training windows pass for other batches'."""

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import smooth_l1_loss

from rul.cells import columns
from rul.datamodules.batches import Batch
from rul.features.curves.curve_windows import CurveView
from rul.fitting.stage import Stage
from rul.models.dual_cnn.settings import DualCnnSettings
from rul.networks.dual_cnn import DualCnnNetwork, LogDualCnnNetwork

_SENSOR_CHANNELS = (columns.TDLIN, columns.RESISTANCE)
# Wear is in proportion to age only this far into a life.
_STEADY_SHARE = 1 / 3
_SQUARED_BELOW = 0.1  # standard deviations of the target


class DualCnnStage(Stage):
    """The thesis's loss: squared errors in cycles."""

    network: DualCnnNetwork

    def __init__(self, network: DualCnnNetwork, settings: DualCnnSettings, view: CurveView) -> None:
        super().__init__(network, settings.schedule)
        self.rul_weight = settings.rul_weight
        # Temperature and resistance differ from one cycler channel to the next, and a network
        # would learn to tell its few training cells by them. Random offsets prevent that.
        self.curve_noise, self.scalar_noise = (
            settings.sensor_noise * torch.tensor([name in _SENSOR_CHANNELS for name in channels])
            for channels in (view.curve_channels, view.scalar_channels)
        )

    def loss(self, batch: Batch) -> Tensor:
        curves, scalars, *rest = self.shifted(batch)
        noisy = _offset(curves, self.curve_noise), _offset(scalars, self.scalar_noise), *rest
        return self.judged(noisy)[0]

    def validate(self, batch: Batch) -> dict[str, Tensor]:
        loss, outputs = self.judged(batch)
        return {"val_loss": loss, "val_score": (outputs - batch[-1])[:, 1].abs().mean()}

    def shifted(self, batch: Batch) -> Batch:
        return batch

    def judged(self, batch: Batch) -> tuple[Tensor, Tensor]:
        """The loss, and the outputs in cycles."""
        *inputs, targets = batch
        outputs = self.network(*inputs)
        return self._mixed(((outputs - targets) / self.network.unit_cycles).square()), outputs

    def _mixed(self, losses: Tensor) -> Tensor:
        cycle_loss, rul_loss = losses.mean(dim=0)
        return (1 - self.rul_weight) * cycle_loss + self.rul_weight * rul_loss


class LogDualCnnStage(DualCnnStage):
    """Absolute errors of the log RUL, on shifted windows.

    Args:
        first_curve: the mean discharge curve of the new cells, in the curves' scaled units.
        first_capacity: likewise.
    """

    network: LogDualCnnNetwork

    def __init__(
        self,
        network: LogDualCnnNetwork,
        settings: DualCnnSettings,
        view: CurveView,
        first_curve: np.ndarray,
        first_capacity: float,
    ) -> None:
        super().__init__(network, settings, view)
        self.shifts, self.uses_changes = settings.shifts, view.uses_changes
        self.first_curve, self.first_capacity = torch.tensor(first_curve), first_capacity

    def shifted(self, batch: Batch) -> Batch:
        curves, scalars, context, targets = batch
        shifts, (size, _, window, _) = self.shifts, curves.shape

        def noise(sd: float, *shape: int) -> Tensor:
            return (sd * torch.randn(size, *shape)).to(curves.device)

        curves = curves + _along_voltage(curves) * noise(shifts.voltage_offset, 1, 1, 1)
        if not self.uses_changes:
            return curves, scalars, context, targets
        first = self.first_curve.to(curves.device)
        drift = noise(shifts.voltage_drift, 1, 1) + noise(shifts.voltage_drift / 2, window, 1)
        gain, scalars = noise(shifts.running_in, 1), scalars.clone()
        curves[:, 0] += _along_voltage(first) * drift + first * gain[..., None]
        scalars[:, 0] += self.first_capacity * gain

        ages, lives = targets[:, 0], targets.sum(dim=1)
        slower = torch.where(ages < _STEADY_SHARE * lives, noise(shifts.pace).exp(), 1)
        targets = torch.stack([ages, (lives * slower - ages).clamp(min=0)], dim=1)
        curves, scalars = curves / slower.view(-1, 1, 1, 1), scalars / slower.view(-1, 1, 1)
        return curves, scalars, context, targets

    def judged(self, batch: Batch) -> tuple[Tensor, Tensor]:
        *inputs, targets = batch
        scores, wanted = self.network.scores(*inputs), self.network.to_scores(targets)
        losses = smooth_l1_loss(scores, wanted, reduction="none", beta=_SQUARED_BELOW)
        return self._mixed(losses), self.network.to_cycles(scores.detach())


def _along_voltage(curves: Tensor) -> Tensor:
    """The slope along the last axis, per whole range of it."""
    points = curves.shape[-1]
    return torch.gradient(curves, dim=-1)[0] * points if points > 1 else torch.zeros_like(curves)


def _offset(inputs: Tensor, spread: Tensor) -> Tensor:
    """Shift each channel of each window by a random multiple of that channel's `spread`."""
    if not spread.any():
        return inputs
    offsets = (torch.randn(inputs.shape[:2]) * spread).to(inputs.device)
    return inputs + offsets.view(*offsets.shape, *[1] * (inputs.ndim - 2))
