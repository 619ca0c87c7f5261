"""Two convolutional branches, over curves and over scalars, that meet in a dense head."""

from typing import Annotated

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from rul.settings import Settings


class DualCnnShape(Settings):
    """Kernels are (cycles, voltage points); `curve_stride` is along the voltage."""

    filters: PositiveInt
    blocks: PositiveInt
    curve_kernel: tuple[PositiveInt, PositiveInt]
    curve_stride: PositiveInt
    scalar_kernel: PositiveInt
    dense_units: PositiveInt
    dropout: Annotated[float, Field(ge=0, lt=1)]


class DualCnn(nn.Module):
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
                nn.MaxPool2d(2, ceil_mode=True),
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
