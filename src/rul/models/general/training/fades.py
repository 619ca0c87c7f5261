"""A whole life of one cell, real or made up, as the training of the network needs it."""

from dataclasses import dataclass

import numpy as np

# Every cycle at first, then steps of 1.5% of the age: all that windows of 2% and more can show.
DENSE_CYCLES = np.unique(np.rint(1.015 ** np.arange(800)))


@dataclass(frozen=True)
class Fade:
    """`soh` is as measured, and `trend_soh` without its noise.

    Attributes:
        recorded_cycles: up to here the fade was measured; the rest continues it by guess.
    """

    cycles: np.ndarray
    soh: np.ndarray
    trend_soh: np.ndarray
    chemistry: int
    recorded_cycles: float = np.inf

    def life_cycles(self, threshold_soh: float) -> float:
        """Where the trend goes under the threshold for good; the last cycle if it never does."""
        above = np.flatnonzero(self.trend_soh >= threshold_soh)
        row = above[-1] if len(above) else 0
        if not len(above) or row + 1 == len(self.cycles):
            return float(self.cycles[row])
        high, low = self.trend_soh[row : row + 2]
        step = self.cycles[row + 1] - self.cycles[row]
        return float(self.cycles[row] + step * (high - threshold_soh) / (high - low))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def check_up_rows(cycles: np.ndarray, spacing_cycles: float, from_start: bool) -> np.ndarray:
    """The rows that remain if the capacity is measured only so often."""
    blocks = cycles // spacing_cycles
    rows = np.flatnonzero(np.r_[True, blocks[1:] != blocks[:-1]])
    return rows if from_start or len(rows) < 3 else rows[1:]
