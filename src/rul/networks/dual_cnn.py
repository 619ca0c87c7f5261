"""Two convolutional branches, over curves and over scalars, that meet in a dense head."""

from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from rul.networks.pooling import MaxPool2d
from rul.settings import Settings

_OFFSET_SHARE = 0.1  # of the mean life, added to an RUL before its logarithm is taken
_LEAST_SPREADS = (1.0, 0.1, 0.1, 0.008)
_CHANGE_GAIN = 3.0
_FARTHEST_INPUT = 4.0  # scaled units


class DualCnnShape(Settings):
    """Kernels are (cycles, voltage points); `curve_stride` is along the voltage."""

    filters: PositiveInt
    blocks: PositiveInt
    curve_kernel: tuple[PositiveInt, PositiveInt]
    curve_stride: PositiveInt
    scalar_kernel: PositiveInt
    dense_units: PositiveInt
    dropout: Annotated[float, Field(ge=0, lt=1)]


class DualCnnNetwork(nn.Module):
    """Curves (batch, channels, window, points) and scalars (batch, channels, window) give
    (batch, 2): the current cycle and the RUL, both clipped to [0, `max_cycles`]. Untrained, it
    gives about `start_cycles`.
    """

    unit_cycles: Tensor
    max_cycles: Tensor

    def __init__(
        self,
        shape: DualCnnShape,
        curve_size: tuple[int, int, int],
        scalar_channels: int,
        start_cycles: tuple[float, float] = (1.0, 1.0),
        max_cycles: float = 1.0,
    ) -> None:
        super().__init__()
        start = torch.tensor(start_cycles, dtype=torch.float32).clamp(1, 0.9 * max_cycles)
        self.register_buffer("unit_cycles", start.mean())
        self.register_buffer("max_cycles", torch.tensor(float(max_cycles)))
        filters, units = shape.filters, shape.dense_units
        padding = (shape.curve_kernel[0] // 2, shape.curve_kernel[1] // 2)
        self.curve_branch, self.scalar_branch = nn.Sequential(), nn.Sequential()
        for block in range(shape.blocks):
            # Pooling before the ReLU gives the same values for a quarter of the ReLU's work.
            self.curve_branch += nn.Sequential(
                nn.Conv2d(
                    filters if block else curve_size[0],
                    filters,
                    shape.curve_kernel,
                    (1, shape.curve_stride),
                    padding,
                ),
                MaxPool2d(2, ceil_mode=True),
                nn.ReLU(),
            )
            self.scalar_branch += nn.Sequential(
                nn.Conv1d(
                    filters if block else scalar_channels,
                    filters,
                    shape.scalar_kernel,
                    padding=shape.scalar_kernel // 2,
                ),
                nn.MaxPool1d(2, ceil_mode=True),
                nn.ReLU(),
            )
        self.curve_branch.append(nn.Flatten())
        with torch.no_grad():
            curve_width = self.curve_branch(torch.zeros(1, *curve_size)).numel()
            scalar_width = self.scalar_branch(
                torch.zeros(1, scalar_channels, curve_size[1])
            ).numel()
        self.scalar_branch += nn.Sequential(nn.Flatten(), nn.Linear(scalar_width, units), nn.ReLU())
        self.head = nn.Sequential(
            nn.Dropout(shape.dropout),
            nn.Linear(curve_width + units, units),
            nn.ReLU(),
            nn.Linear(units, units),
            nn.ReLU(),
        )
        self.output = nn.Linear(units, 2)
        # The clip passes no gradient outside its range, so the outputs start well inside it.
        self.output.bias.data = start / start.mean()
        self.curve_branch.to(memory_format=torch.channels_last)  # type: ignore[call-overload]

    def forward(self, curves: Tensor, scalars: Tensor) -> Tensor:
        joined = torch.cat([self.curve_branch(curves), self.scalar_branch(scalars)], dim=1)
        cycles = self.output(self.head(joined)).float() * self.unit_cycles
        return torch.minimum(torch.relu(cycles), self.max_cycles)


class LogDualCnnNetwork(DualCnnNetwork):
    """The same branches, for the logarithm of the RUL. The outputs are in cycles, as before.

    A third input, (batch, 2), has the cycle number and the SOH when new. It joins after the
    estimate of the current cycle has branched off, which therefore never sees the number.
    """

    offset_cycles: Tensor
    means: Tensor
    spreads: Tensor

    def __init__(
        self,
        shape: DualCnnShape,
        curve_size: tuple[int, int, int],
        scalar_channels: int,
        uses_changes: bool,
        max_cycles: float = 1.0,
    ) -> None:
        super().__init__(shape, curve_size, scalar_channels, max_cycles=max_cycles)
        self.uses_changes, units = uses_changes, shape.dense_units
        del self.head[3:]  # the second dense layer is the RUL's own
        self.output = nn.Linear(units, 1)
        self.rul_head = nn.Sequential(nn.Linear(units + 2, units), nn.ReLU(), nn.Linear(units, 1))
        self.register_buffer("offset_cycles", torch.tensor(1.0))
        # Of the two targets, then of the two values of the context.
        self.register_buffer("means", torch.zeros(4))
        self.register_buffer("spreads", torch.ones(4))

    def set_scales(self, context: Tensor, targets: Tensor) -> None:
        """Untrained, it then gives about the typical `targets`, (windows, 2)."""
        self.offset_cycles = _OFFSET_SHARE * targets.sum(dim=1).mean()
        values = torch.cat([self._with_log_rul(targets), _with_log_age(context)], dim=1)
        self.means, self.spreads = values.mean(dim=0), values.std(dim=0, correction=0)
        # Cells that are much alike must not make a slight difference look large.
        self.spreads = self.spreads.clamp(min=torch.tensor(_LEAST_SPREADS))

    def forward(self, curves: Tensor, scalars: Tensor, context: Tensor) -> Tensor:  # type: ignore[override]
        return self.to_cycles(self.scores(curves, scalars, context))

    def scores(self, curves: Tensor, scalars: Tensor, context: Tensor) -> Tensor:
        """The current cycle and the log RUL, in standard deviations from their means."""
        if self.uses_changes:
            curves, scalars = _compressed(curves), _compressed(scalars)
        scalars = scalars.clamp(-_FARTHEST_INPUT, _FARTHEST_INPUT)
        joined = torch.cat([self.curve_branch(curves), self.scalar_branch(scalars)], dim=1)
        hidden = self.head(joined)
        age, first_soh = ((_with_log_age(context) - self.means[2:]) / self.spreads[2:]).unbind(1)
        # Levels show the SOH already; a constant of each cell would only tell the cells apart.
        known = torch.stack([age, torch.tanh(first_soh / 2) * float(self.uses_changes)], dim=1)
        rul = self.rul_head(torch.cat([hidden, known.to(hidden.dtype)], dim=1))
        return torch.cat([self.output(hidden), rul], dim=1).float()

    def to_scores(self, cycles: Tensor) -> Tensor:
        return (self._with_log_rul(cycles) - self.means[:2]) / self.spreads[:2]

    def to_cycles(self, scores: Tensor) -> Tensor:
        cycle, log_rul = (scores * self.spreads[:2] + self.means[:2]).unbind(1)
        cycles = torch.stack([cycle, log_rul.exp() - self.offset_cycles], dim=1)
        return torch.minimum(torch.relu(cycles), self.max_cycles)

    def _with_log_rul(self, cycles: Tensor) -> Tensor:
        return torch.stack([cycles[:, 0], (cycles[:, 1] + self.offset_cycles).log()], dim=1)


def _with_log_age(context: Tensor) -> Tensor:
    return torch.stack([context[:, 0].clamp(min=1).log(), context[:, 1]], dim=1)


def _compressed(changes: Tensor) -> Tensor:
    """asinh, which ONNX's exporter lacks: a logarithm for large changes of either sign."""
    size = _CHANGE_GAIN * changes.abs()
    return changes.sign() * (size + (size.square() + 1).sqrt()).log()
