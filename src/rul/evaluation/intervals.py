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
# An own interval of no width would make any error infinitely many of its reaches.
_LEAST_REACH = 0.02


class IntervalSettings(Settings):
    """Further folds are trained until `min_cells` cells have been held out, or all there are."""

    level: Share
    min_cells: NonNegativeInt


class Calibration(Settings):
    """An interval reaches `log_ratio` to each side.

    With `own_scale`, it reaches that many times as far as the model's own interval instead.
    """

    level: Share
    cells: NonNegativeInt
    offset_cycles: PositiveFloat
    log_ratio: NonNegativeFloat
    own_scale: NonNegativeFloat | None = None

    @classmethod
    def fit(
        cls,
        held_out: Sequence[tuple[np.ndarray, ...]],
        level: float,
        mean_life_cycles: float,
        *,
        own: bool = False,
    ) -> Self:
        """`held_out` has the true and the predicted RULs of each cell that the model never saw.

        With `own`, the low and the high end of the model's own interval follow them.
        """
        offset = _OFFSET_SHARE * mean_life_cycles
        logs = [np.log(np.array(ruls) + offset) for ruls in held_out]
        log_ratio = _voted([np.abs(true - pred) for true, pred, *_ in logs], level) if logs else 0.0
        own_scale = 1.0 if own else None
        if own and len(logs) >= _cells_needed(level):
            own_scale = _voted([_in_own_reaches(*cell) for cell in logs], level)
        return cls(
            level=level,
            cells=len(logs),
            offset_cycles=offset,
            log_ratio=log_ratio,
            own_scale=own_scale,
        )

    @property
    def promised_level(self) -> float:
        own = self.own_scale is not None
        return self.level if own else min(self.level, self.cells / (self.cells + 1))

    def shortfall(self) -> str | None:
        """What to tell the user, if there were too few cells to promise the level asked for."""
        needed = _cells_needed(self.level)
        if self.cells >= needed:
            return None
        if self.own_scale is not None:
            return (
                "The intervals are the model's own. Calibrating them on this data takes "
                f"{needed} held-out cells that have ended, and there were {self.cells}."
            )
        return (
            f"The intervals rest on {self.cells} held-out cell(s), which can promise "
            f"{self.promised_level:.0%} coverage; {self.level:.0%} takes {needed} cells."
        )

    def bounds(
        self,
        rul_cycles: np.ndarray,
        own_low: np.ndarray | None = None,
        own_high: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        shifted = rul_cycles + self.offset_cycles
        down = up = np.exp(self.log_ratio)
        if self.own_scale is not None and own_low is not None and own_high is not None:
            down = (shifted / (own_low + self.offset_cycles)) ** self.own_scale
            up = ((own_high + self.offset_cycles) / shifted) ** self.own_scale
        low = np.clip(shifted / down - self.offset_cycles, 0, rul_cycles)
        return low, np.maximum(shifted * up - self.offset_cycles, rul_cycles)


def _cells_needed(level: float) -> int:
    return int(np.ceil(level / (1 - level) - 1e-9))


def _in_own_reaches(
    true: np.ndarray, pred: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    reach = np.where(true > pred, high - pred, pred - low)
    return np.abs(true - pred) / np.maximum(reach, _LEAST_REACH)


def _voted(scores: Sequence[np.ndarray], level: float) -> float:
    """The conformal quantile of the scores of cells, each of which has one vote."""
    pooled = np.concatenate(scores)
    order = np.argsort(pooled)
    votes = np.concatenate([np.full(len(rows), 1 / len(rows)) for rows in scores])[order]
    # The new cell has a vote too, which is taken to be the worst.
    rank = int(np.searchsorted(np.cumsum(votes), level * (len(scores) + 1) - 1e-9))
    return float(pooled[order[min(rank, len(order) - 1)]])
