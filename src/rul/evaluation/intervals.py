"""Conformal intervals for the RUL, calibrated by cell.

One cell's predictions err together, so each held-out cell has one vote, shared among its rows
(hierarchical conformal prediction). Errors are measured as ratios, so that an interval narrows as
the end of life nears. One batch's cells err together too, so where whole batches were held out,
each batch has the one vote.
"""

from collections import defaultdict
from collections.abc import Sequence
from typing import Literal, Self

import numpy as np
from pydantic import NonNegativeFloat, NonNegativeInt

from rul.evaluation.protocol import Share
from rul.settings import Settings
from rul.wording import counted

# Added to both sides of a ratio, as a share of the mean life: the last cycles are uncertain too.
_OFFSET_SHARE = 0.1
# An own interval of no width would make any error infinitely many of its reaches.
_LEAST_REACH = 0.02
_LEAST_CELLS_FOR_BIAS = 5


class IntervalSettings(Settings):
    """Further folds are trained until `min_cells` cells have been held out, or all there are.

    With `hold_out` at "batches", folds take whole batches or groups, where the cells have any.
    """

    level: Share
    min_cells: NonNegativeInt
    hold_out: Literal["cells", "batches"] = "cells"


class Calibration(Settings):
    """An interval reaches `log_ratio` to each side.

    Attributes:
        own_scale: if set, it reaches that many times as far as the model's own interval instead.
        on_life: the ratio is one of lives, with no offset, and not one of RULs.
        batches: how many whole ones were held out, by the column `held_out_by`.
        within_share: how much of the width would remain if each batch's own bias were known.
    """

    level: Share
    cells: NonNegativeInt
    offset_cycles: NonNegativeFloat
    log_ratio: NonNegativeFloat
    own_scale: NonNegativeFloat | None = None
    on_life: bool = False
    batches: NonNegativeInt = 0
    held_out_by: str | None = None
    within_share: NonNegativeFloat = 1.0

    @classmethod
    def fit(
        cls,
        held_out: Sequence[tuple[np.ndarray, ...]],
        level: float,
        mean_life_cycles: float,
        *,
        own: bool = False,
        on_life: bool = False,
        batches: Sequence[str] | None = None,
    ) -> Self:
        """`held_out` has the true and the predicted RULs of each cell that the model never saw.

        With `own`, the low and the high end of the model's own interval follow them. With
        `on_life` they are lives. `batches` has a label a cell, if whole ones were held out.
        """
        offset = 0.0 if on_life else _OFFSET_SHARE * mean_life_cycles
        logs = [np.log(np.array(ruls) + offset) for ruls in held_out]
        errors = [true - pred for true, pred, *_ in logs]
        labels = batches or [""] * len(logs)
        log_ratio = _reach([np.abs(rows) for rows in errors], labels, level) if logs else 0.0
        own_scale, within_share = 1.0 if own else None, 1.0
        if own and len(logs) >= cells_needed(level):
            own_scale = _reach([_in_own_reaches(*cell) for cell in logs], labels, level)
        if batches and log_ratio:
            within_share = min(_voted(_without_bias(errors, labels), level) / log_ratio, 1)
        return cls(
            level=level,
            cells=len(logs),
            offset_cycles=offset,
            log_ratio=log_ratio,
            own_scale=own_scale,
            on_life=on_life,
            batches=len(set(batches or ())),
            within_share=within_share,
        )

    @property
    def promised_level(self) -> float:
        own = self.own_scale is not None
        return self.level if own else min(self.level, self.cells / (self.cells + 1))

    def shortfall(self) -> str | None:
        """What to tell the user, if there were too few cells to promise the level asked for."""
        needed = cells_needed(self.level)
        if self.cells >= needed:
            if not 0 < self.batches < needed:
                return None
            return (
                f"The intervals are for a new {self.held_out_by or 'batch'}, and as wide as the "
                f"worst of {self.batches} held-out ones needed. Another may be worse."
            )
        if self.own_scale is not None:
            return (
                "The intervals are the model's own. Calibrating them on this data takes "
                f"{needed} held-out cells that have ended, and there were {self.cells}."
            )
        return (
            f"The intervals rest on {counted(self.cells, 'held-out cell')}, which can promise "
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


def cells_needed(level: float) -> int:
    return int(np.ceil(level / (1 - level) - 1e-9))


def _in_own_reaches(
    true: np.ndarray, pred: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    reach = np.where(true > pred, high - pred, pred - low)
    return np.abs(true - pred) / np.maximum(reach, _LEAST_REACH)


def _by_batch(rows: Sequence[np.ndarray], labels: Sequence[str]) -> list[list[np.ndarray]]:
    batches = defaultdict(list)
    for label, cell in zip(labels, rows, strict=True):
        batches[label].append(cell)
    return list(batches.values())


def _without_bias(errors: Sequence[np.ndarray], labels: Sequence[str]) -> list[np.ndarray]:
    scores = []
    for batch in _by_batch(errors, labels):
        bias = np.median([rows.mean() for rows in batch]) * (len(batch) >= _LEAST_CELLS_FOR_BIAS)
        scores += [np.abs(rows - bias) for rows in batch]
    return scores


def _reach(scores: Sequence[np.ndarray], labels: Sequence[str], level: float) -> float:
    """What a vote among the batches gives, but no more than the worst of them needs.

    Among a few batches the vote would fall on the one worst row.
    """
    batches = _by_batch(scores, labels)
    cells = [cell for batch in batches for cell in batch]
    votes = [1 / len(batch) for batch in batches for _ in batch]
    return min(_voted(cells, level, votes), max(_voted(batch, level) for batch in batches))


def _voted(
    scores: Sequence[np.ndarray], level: float, votes: Sequence[float] | None = None
) -> float:
    """The conformal quantile of the scores of cells, which have one vote each unless given."""
    votes = votes or [1.0] * len(scores)
    pooled, lengths = np.concatenate(scores), np.array([len(rows) for rows in scores])
    order = np.argsort(pooled)
    shares = np.repeat(votes / lengths, lengths)[order]
    # The newcomer has a vote too, which is taken to be the worst.
    rank = int(np.searchsorted(np.cumsum(shares), level * (sum(votes) + 1) - 1e-9))
    return float(pooled[order[min(rank, len(order) - 1)]])
