"""Conformal intervals for the RUL, calibrated by cell.

One cell's errors are correlated, so each held-out cell has a weight of one, shared among its rows
(hierarchical conformal prediction). Where whole batches were held out, each batch has that weight.
Errors are measured as ratios, so that an interval narrows as the end of life nears.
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
# Errors are divided by the half-width of the model's own interval, which may be zero.
_MIN_HALF_WIDTH = 0.02
_MIN_CELLS_FOR_BIAS = 5


class IntervalSettings(Settings):
    """Further folds are trained until `min_cells` cells have been held out, or all there are.

    With `hold_out` at "batches", folds take whole batches or groups, where the cells have any.
    """

    level: Share
    min_cells: NonNegativeInt
    hold_out: Literal["cells", "batches"] = "cells"


class Calibration(Settings):
    """An interval has the half-width `log_ratio`, on a logarithmic scale.

    Attributes:
        own_scale: if set, it is instead the model's own interval, widened by this factor.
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
        log_ratio = (
            _batch_quantile([np.abs(rows) for rows in errors], labels, level) if logs else 0.0
        )
        own_scale, within_share = 1.0 if own else None, 1.0
        if own and len(logs) >= cells_needed(level):
            own_scale = _batch_quantile(
                [_errors_in_half_widths(*cell) for cell in logs], labels, level
            )
        if batches and log_ratio:
            within_share = min(
                _conformal_quantile(_without_bias(errors, labels), level) / log_ratio, 1
            )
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


def _errors_in_half_widths(
    true: np.ndarray, pred: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    half_width = np.where(true > pred, high - pred, pred - low)
    return np.abs(true - pred) / np.maximum(half_width, _MIN_HALF_WIDTH)


def _by_batch(rows: Sequence[np.ndarray], labels: Sequence[str]) -> list[list[np.ndarray]]:
    batches = defaultdict(list)
    for label, cell in zip(labels, rows, strict=True):
        batches[label].append(cell)
    return list(batches.values())


def _without_bias(errors: Sequence[np.ndarray], labels: Sequence[str]) -> list[np.ndarray]:
    scores = []
    for batch in _by_batch(errors, labels):
        bias = np.median([rows.mean() for rows in batch]) * (len(batch) >= _MIN_CELLS_FOR_BIAS)
        scores += [np.abs(rows - bias) for rows in batch]
    return scores


def _batch_quantile(scores: Sequence[np.ndarray], labels: Sequence[str], level: float) -> float:
    """The conformal quantile with equal weight for each batch, capped at the worst batch's own.

    Without the cap, a few batches would give the single worst row.
    """
    batches = _by_batch(scores, labels)
    cells = [cell for batch in batches for cell in batch]
    weights = [1 / len(batch) for batch in batches for _ in batch]
    return min(
        _conformal_quantile(cells, level, weights),
        max(_conformal_quantile(batch, level) for batch in batches),
    )


def _conformal_quantile(
    scores: Sequence[np.ndarray], level: float, weights: Sequence[float] | None = None
) -> float:
    """The conformal quantile of the scores of cells, which have equal weights by default."""
    weights = weights or [1.0] * len(scores)
    pooled, lengths = np.concatenate(scores), np.array([len(rows) for rows in scores])
    order = np.argsort(pooled)
    shares = np.repeat(weights / lengths, lengths)[order]
    # The cell to be predicted counts too, with the worst score.
    rank = int(np.searchsorted(np.cumsum(shares), level * (sum(weights) + 1) - 1e-9))
    return float(pooled[order[min(rank, len(order) - 1)]])
