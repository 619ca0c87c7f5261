"""What is known of each cell's life, as a distribution that can be drawn from."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np
import scipy  # its parts load on first use, which a forecast without groups is spared

Z90 = NormalDist().inv_cdf(0.95)  # half a 90% interval, in standard deviations
# The standard normal scores at which each life is tabulated.
_SCORES = np.linspace(-4, 4, 81)


@dataclass(frozen=True)
class LifeDistributions:
    """A row a cell.

    Attributes:
        log_cycles: the logarithm of the life at each of `_SCORES`; constant for an ended cell.
        seen_cycles: the life of an ended cell, and the age of a running one.
    """

    log_cycles: np.ndarray
    ended: np.ndarray
    seen_cycles: np.ndarray

    @classmethod
    def from_quantiles(
        cls,
        quantiles: np.ndarray,
        levels: Sequence[float] | np.ndarray,
        ended: np.ndarray,
        age_cycles: np.ndarray,
    ) -> Self:
        """Beyond the outermost levels, each tail goes on as a lognormal one."""
        logs, known = (
            np.log(np.maximum(quantiles, 1)),
            scipy.special.ndtri(np.asarray(levels, dtype=float)),
        )
        before = np.clip(np.searchsorted(known, _SCORES) - 1, 0, len(known) - 2)
        share = (_SCORES - known[before]) / np.diff(known)[before]
        table = logs[:, before] + share * (logs[:, before + 1] - logs[:, before])
        # A running cell has outlived its age, whatever the tail says.
        least = np.minimum(np.log(np.maximum(age_cycles, 1)), logs[:, 0])
        seen_cycles = np.where(ended, quantiles[:, 0], age_cycles)
        return cls(np.maximum(table, least[:, None]), ended, seen_cycles)

    def __len__(self) -> int:
        return len(self.ended)

    def of(self, rows: np.ndarray) -> "LifeDistributions":
        return LifeDistributions(self.log_cycles[rows], self.ended[rows], self.seen_cycles[rows])

    def log_at(self, scores: np.ndarray) -> np.ndarray:
        """The log lives at standard normal `scores`, shape (draws, cells)."""
        places = np.clip((scores - _SCORES[0]) / (_SCORES[1] - _SCORES[0]), 0, len(_SCORES) - 1)
        before, cells = np.minimum(places.astype(int), len(_SCORES) - 2), np.arange(len(self))
        first, second = self.log_cycles[cells, before], self.log_cycles[cells, before + 1]
        return first + (places - before) * (second - first)

    def scores_at(self, cycles: float) -> np.ndarray:
        """The standard normal score at which each cell's life is `cycles`."""
        log = np.log(cycles)
        scores = [np.interp(log, row, _SCORES, -np.inf, np.inf) for row in self.log_cycles]
        return np.where(self.seen_cycles >= cycles + self.ended, -np.inf, scores)

    def survival(self, cycles: float) -> np.ndarray:
        """The probability that each cell lives longer than `cycles`."""
        return scipy.special.ndtr(-self.scores_at(cycles))

    def expected_survival(self, cycles: np.ndarray) -> np.ndarray:
        """The share of the cells that is forecast to be running after each of `cycles`."""
        logs, outlived = np.log(np.maximum(cycles, 1)), scipy.special.ndtr(-_SCORES)
        return np.mean([np.interp(logs, row, outlived, 1, 0) for row in self.log_cycles], axis=0)

    def measured_survival(self) -> tuple[np.ndarray, np.ndarray]:
        """Kaplan-Meier: the cycles at which cells ended or stand, and the share left."""
        # scipy.stats has this, but takes as long to import as pandas.
        cycles, place = np.unique(self.seen_cycles, return_inverse=True)
        at_risk = np.bincount(place)[::-1].cumsum()[::-1]
        return cycles, np.cumprod(1 - np.bincount(place, self.ended) / at_risk)
