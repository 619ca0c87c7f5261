"""Random changes to training windows, like the differences between rigs and batches of cells."""

import numpy as np
import torch
from torch import Tensor

from rul.cells import columns
from rul.datamodules.batches import Batch
from rul.features.curves.curve_windows import CurveView
from rul.models.dual_cnn.settings import DualCnnSettings

_SENSOR_CHANNELS = (columns.TDLIN, columns.RESISTANCE)
# Wear is in proportion to age only this far into a life.
_STEADY_SHARE = 1 / 3


class WindowAugmentation:
    """Called on a batch of curves, scalars, context and targets, it gives a changed one.

    Args:
        first_curve: the training cells' mean discharge curve when new, in scaled units. Like
            `first_capacity`, it is needed only where the inputs are changes.
    """

    def __init__(
        self,
        settings: DualCnnSettings,
        view: CurveView,
        first_curve: np.ndarray,
        first_capacity: float,
    ) -> None:
        self.shifts, self.is_log = settings.shifts, settings.target == "log_rul"
        self.uses_changes = view.uses_changes
        self.first_curve, self.first_capacity = torch.tensor(first_curve), first_capacity
        # Temperature and resistance differ from one cycler channel to the next, and a network
        # would learn to identify its training cells by them. Random offsets prevent that.
        self.curve_noise, self.scalar_noise = (
            settings.sensor_noise * torch.tensor([name in _SENSOR_CHANNELS for name in channels])
            for channels in (view.curve_channels, view.scalar_channels)
        )

    def __call__(self, batch: Batch) -> Batch:
        curves, scalars, *rest = self._shifted(batch) if self.is_log else batch
        return _offset(curves, self.curve_noise), _offset(scalars, self.scalar_noise), *rest

    def _shifted(self, batch: Batch) -> Batch:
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


def _along_voltage(curves: Tensor) -> Tensor:
    """The slope along the last axis, taking that axis to have length 1."""
    points = curves.shape[-1]
    return torch.gradient(curves, dim=-1)[0] * points if points > 1 else torch.zeros_like(curves)


def _offset(inputs: Tensor, spread: Tensor) -> Tensor:
    """Shift each channel of each window by a random multiple of that channel's `spread`."""
    if not spread.any():
        return inputs
    offsets = (torch.randn(inputs.shape[:2]) * spread).to(inputs.device)
    return inputs + offsets.view(*offsets.shape, *[1] * (inputs.ndim - 2))
