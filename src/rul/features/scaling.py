"""Scaling, fitted on training cells and stored with the model."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np

ScalingMethod = Literal["min_max", "percentile_95", "standard"]


@dataclass(frozen=True)
class Scaler:
    """scaled = (value - offset) / scale, with one offset and scale for each last-axis channel."""

    offset: np.ndarray
    scale: np.ndarray

    @classmethod
    def fit(cls, values: np.ndarray, method: ScalingMethod) -> Self:
        by_channel = np.ascontiguousarray(values.reshape(-1, values.shape[-1]).T)
        if method == "min_max":
            offset = np.nanmin(by_channel, axis=1)
            scale = np.nanmax(by_channel, axis=1) - offset
        elif method == "percentile_95":
            scale = np.nanpercentile(np.abs(by_channel), 95, axis=1)
            offset = np.zeros_like(scale)
        else:
            offset, scale = np.nanmean(by_channel, axis=1), np.nanstd(by_channel, axis=1)
        # A channel that never varies would otherwise blow rounding noise up.
        varies = scale > 1e-6 * np.abs(offset) + 1e-12
        return cls(offset.astype(np.float32), np.where(varies, scale, 1).astype(np.float32))

    def apply(self, values: np.ndarray) -> np.ndarray:
        return ((values - self.offset) / self.scale).astype(np.float32, copy=False)

    def undo(self, scaled: np.ndarray) -> np.ndarray:
        return scaled * self.scale + self.offset

    def state(self, prefix: str) -> dict[str, np.ndarray]:
        return {f"{prefix}.offset": self.offset, f"{prefix}.scale": self.scale}

    @classmethod
    def restore(cls, state: Mapping[str, np.ndarray], prefix: str) -> Self:
        return cls(state[f"{prefix}.offset"], state[f"{prefix}.scale"])
