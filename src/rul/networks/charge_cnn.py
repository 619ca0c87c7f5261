"""Small networks from one charge profile to the state of health."""

from typing import Annotated, Literal

import torch
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from rul.settings import Settings


class ChargeNetworkShape(Settings):
    kind: Literal["cnn1", "cnn2", "mlp"]
    cnn1_filters: tuple[PositiveInt, PositiveInt]
    cnn2_filters: tuple[PositiveInt, PositiveInt]
    kernel: Annotated[int, Field(ge=1, le=10)]
    mlp_units: PositiveInt


class ChargeNetwork(nn.Module):
    """Scaled profiles (batch, values) to SOH (batch,), by way of the training range of SOH."""

    lowest_soh: Tensor
    soh_range: Tensor

    def __init__(
        self,
        shape: ChargeNetworkShape,
        values: int,
        lowest_soh: float = 0.0,
        soh_range: float = 1.0,
    ) -> None:
        super().__init__()
        self.register_buffer("lowest_soh", torch.tensor(lowest_soh))
        self.register_buffer("soh_range", torch.tensor(soh_range))
        if shape.kind == "mlp":
            units = shape.mlp_units
            self.layers = nn.Sequential(nn.Linear(values, units), nn.Tanh(), nn.Linear(units, 1))
        else:
            first, second = shape.cnn1_filters if shape.kind == "cnn1" else shape.cnn2_filters
            self.layers = nn.Sequential(
                nn.Unflatten(1, (1, values)),
                nn.Conv1d(1, first, shape.kernel),
                nn.LeakyReLU(),
                nn.Conv1d(first, second, shape.kernel),
                nn.LeakyReLU(),
                nn.Flatten(),
                nn.Linear(second * (values - 2 * (shape.kernel - 1)), 1),
            )

    def forward(self, profiles: Tensor) -> Tensor:
        # In 32 bits, since bfloat16 would round the SOH to steps of 0.4%.
        centred = self.layers(profiles)[:, 0].float()
        # Untrained weights answer with the middle of the range.
        return self.lowest_soh + self.soh_range * (0.5 + centred)
