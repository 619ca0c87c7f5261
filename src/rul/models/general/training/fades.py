"""The capacity record of one cell, measured or simulated, as the network's training needs it."""

from dataclasses import dataclass

import numpy as np

# Every cycle at first, then steps of 1.5% of the age: all that windows of 2% and more can show.
DENSE_CYCLES = np.unique(np.rint(1.015 ** np.arange(800)))


@dataclass(frozen=True)
class Fade:
    """`soh` is as measured, and `trend_soh` without its noise."""

    cycles: np.ndarray
    soh: np.ndarray
    trend_soh: np.ndarray
    chemistry: int

    def outcome(self, threshold_soh: float) -> tuple[float, bool]:
        """The life and True; or, for a censored cell, its last cycle and False."""
        under = self.trend_soh < threshold_soh
        lasting = np.flatnonzero(~under[:-1] & under[1:] & np.append(under[2:], True))
        if not len(lasting):
            return (float(self.cycles[0]), True) if under[-1] else (float(self.cycles[-1]), False)
        row = lasting[0]
        high, low = self.trend_soh[row : row + 2]
        step = self.cycles[row + 1] - self.cycles[row]
        return float(self.cycles[row] + step * (high - threshold_soh) / (high - low)), True


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(low * (high / low) ** rng.random())


def random_threshold_soh(rng: np.random.Generator, start_soh: float) -> float:
    kind = rng.random()
    threshold = 0.8 if kind < 0.45 else 0.9 if kind < 0.7 else rng.uniform(0.58, 0.95)
    return threshold if threshold < start_soh - 0.04 else start_soh - rng.uniform(0.04, 0.22)


def check_up_rows(cycles: np.ndarray, spacing_cycles: float, from_start: bool) -> np.ndarray:
    """The rows that remain if the capacity is measured only so often."""
    blocks = cycles // spacing_cycles
    rows = np.flatnonzero(np.r_[True, blocks[1:] != blocks[:-1]])
    return rows if from_start or len(rows) < 3 else rows[1:]
