"""Combining a forecast life with the training cells' lives, by inverse variance."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from rul.cells import Cell

# After n training cells, a forecast's error in log life counts as this x ln(life / age) / n^(1/4).
# model_selection/life_prior_selection.py chose it.
FORECAST_ERROR = 0.2
# How much replicates differ in log life. It counts as one more cell in the spread.
_USUAL_SPREAD = 0.07
_MAX_LIFE_IN_RECORD_LENGTHS = 5


@dataclass(frozen=True)
class LifePrior:
    """A log-normal distribution of lives.

    Attributes:
        count: of the training cells that reached their end of life.
        spread: the standard deviation of a new cell's log life.
    """

    mean_cycles: float
    count: float
    spread: float

    @classmethod
    def of(cls, cells: Sequence[Cell]) -> Self:
        """A censored cell that has outlived the mean widens the spread."""
        ended = [max(cell.end_of_life, 1) for cell in cells if cell.end_of_life is not None]
        if not ended:
            return cls(1.0, 0, 0.0)
        mean = float(np.mean(ended))
        ages = [cell.cycle_numbers[-1] for cell in cells if cell.end_of_life is None]
        logs = np.log([*ended, *(age for age in ages if age > mean)])
        variance = (np.square(logs - np.log(ended).mean()).sum() + _USUAL_SPREAD**2) / len(logs)
        return cls(mean, len(ended), float(np.sqrt(variance * (1 + 1 / len(ended)))))

    def combine(
        self, ages: np.ndarray, lives: np.ndarray, forecast_error: float = FORECAST_ERROR
    ) -> tuple[np.ndarray, np.ndarray]:
        """The forecasts `lives` at `ages`, averaged with this prior, and each one's weight.

        The other estimate is the median of a log-normal life, given that it has lasted this long.
        Each is weighted by the inverse of its variance.
        """
        if not self.count:
            return lives, np.ones(len(lives))
        centre = np.log(self.mean_cycles)
        log_half_left = log_ndtr((centre - np.log(ages)) / self.spread) - np.log(2)
        by_age = centre - self.spread * ndtri_exp(log_half_left)
        errors = forecast_error * self.count**-0.25 * np.log(lives / ages)
        weights = self.spread**2 / (self.spread**2 + errors**2)
        return np.exp(weights * np.log(lives) + (1 - weights) * by_age), weights


def rough_life_cycles(cycles: np.ndarray, margins: np.ndarray, life: float | None) -> float:
    """`life`, or for a censored record a straight line from its highest margin through its last."""
    lost_share = 1 - margins[-1] / max(margins.max(), 1e-6)
    estimate = cycles[-1] / np.clip(lost_share, 1 / _MAX_LIFE_IN_RECORD_LENGTHS, 1)
    return max(float(life or estimate), 1.0)
