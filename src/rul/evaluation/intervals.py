"""Conformal intervals for the RUL, calibrated by cell.

One cell's predictions err together, so each held-out cell has one vote, shared among its rows
(hierarchical conformal prediction). Errors are measured as ratios, so that an interval narrows as
the end of life nears.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt, PositiveFloat

from rul.evaluation.protocol import Share
from rul.settings import Settings

# Added to both sides of a ratio, as a share of the mean life: the last cycles are uncertain too.
_OFFSET_SHARE = 0.1


class IntervalSettings(Settings):
    """Further folds are trained until `min_cells` cells have been held out, or all there are."""

    level: Share
    min_cells: NonNegativeInt


class Calibration(Settings):
    level: Share
    cells: NonNegativeInt
    offset_cycles: PositiveFloat
    log_ratio: NonNegativeFloat

    @classmethod
    def fit(
        cls,
        held_out: Sequence[tuple[np.ndarray, np.ndarray]],
        level: float,
        mean_life_cycles: float,
    ) -> Self:
        """`held_out` has the true and the predicted RULs of each cell that the model never saw."""
        offset = _OFFSET_SHARE * mean_life_cycles
        scores = [np.abs(np.log((true + offset) / (pred + offset))) for true, pred in held_out]
        pooled = np.concatenate(scores)
        order = np.argsort(pooled)
        votes = np.concatenate([np.full(len(rows), 1 / len(rows)) for rows in scores])[order]
        # The new cell has a vote too, which is taken to be the worst.
        rank = int(np.searchsorted(np.cumsum(votes), level * (len(scores) + 1) - 1e-9))
        log_ratio = float(pooled[order[min(rank, len(order) - 1)]])
        return cls(level=level, cells=len(scores), offset_cycles=offset, log_ratio=log_ratio)

    @property
    def promised_level(self) -> float:
        return min(self.level, self.cells / (self.cells + 1))

    def shortfall(self) -> str | None:
        """What to tell the user, if there were too few cells to promise the level asked for."""
        if self.promised_level >= self.level:
            return None
        needed = int(np.ceil(self.level / (1 - self.level) - 1e-9))
        return (
            f"The intervals rest on {self.cells} held-out cell(s), which can promise "
            f"{self.promised_level:.0%} coverage; {self.level:.0%} takes {needed} cells."
        )

    def bounds(self, rul_cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shifted, ratio = rul_cycles + self.offset_cycles, np.exp(self.log_ratio)
        low = np.clip(shifted / ratio - self.offset_cycles, 0, rul_cycles)
        return low, np.maximum(shifted * ratio - self.offset_cycles, rul_cycles)
