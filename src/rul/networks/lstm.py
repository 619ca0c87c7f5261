"""An LSTM layer that trains under mixed precision on any processor."""

from typing import Any

import torch
from torch import Tensor, nn


class Lstm(nn.LSTM):
    """On the CPU it computes in 32 bits, because oneDNN has no bfloat16 LSTM without AVX-512."""

    def forward(self, steps: Tensor, state: Any = None) -> Any:  # type: ignore[override]
        if steps.device.type != "cpu" or not torch.is_autocast_enabled("cpu"):
            return super().forward(steps, state)
        with torch.autocast("cpu", enabled=False):
            return super().forward(steps.float(), state)
