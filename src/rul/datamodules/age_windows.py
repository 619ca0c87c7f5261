"""Windows whose steps are shares of the age, and what followed them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch

from rul.cells import Cell
from rul.datamodules.batches import NamedBatch
from rul.features.age_steps import age_of, age_window, interpolated, without_outliers

# Rising cycle numbers, and their values (rows, channels). The first channel is the SOH's margin
# over the end-of-life threshold.
CycleSeries = tuple[np.ndarray, np.ndarray]

FADE_FIELDS = ("history", "log_age", "future", "future_known", "log_life_ratio", "ended")

_MOST_STARTS_A_CELL = 40


@dataclass(frozen=True)
class AgeWindows:
    """`values` is (windows, steps, channels); each window ends at its entry of `ages`."""

    ages: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, pasts: Iterable[CycleSeries], steps: int) -> Self:
        found = [(age_of(cycles), age_window(cycles, values, steps)) for cycles, values in pasts]
        return cls(*map(np.array, zip(*found, strict=True)))


@dataclass(frozen=True)
class CellWindows:
    """Windows of one cell, and the record that labels them. A censored cell has no `life`."""

    windows: AgeWindows
    record: CycleSeries
    life: float | None


def until(history: CycleSeries, last_cycle: float) -> CycleSeries:
    rows = np.searchsorted(history[0], last_cycle, side="right")
    return history[0][:rows], history[1][:rows]


def margins_of(cell: Cell, threshold: float) -> CycleSeries:
    return cell.cycle_numbers[~cell.flagged], cell.soh[~cell.flagged, None] - threshold


def training_starts(cycles: np.ndarray, life: float | None, share_of_windows: float) -> np.ndarray:
    """Those of `cycles` that spread evenly over the life; none if nothing follows the first.

    A rarely measured cell repeats its cycles, so that every cell weighs the same.
    """
    cycles = cycles[cycles < min(life or np.inf, cycles.max(initial=0))]
    if not len(cycles):
        return cycles
    count = int(np.clip(share_of_windows, 2, _MOST_STARTS_A_CELL))
    wanted = cycles[0] + (cycles[-1] - cycles[0]) * (np.arange(count) + 0.5) / count
    return cycles[np.rint(np.interp(wanted, cycles, np.arange(len(cycles)))).astype(int)]


def age_examples(
    by_cell: Sequence[CellWindows], multiples: np.ndarray, typical_life: float
) -> NamedBatch:
    """The fade forecaster's examples, with B their number:

    history (B, steps, channels): the windows. The first channel is the SOH less the threshold.
    log_age (B, 1): ln(age / `typical_life`).
    future (B, multiples, channels): the channels at `multiples` of the age.
    future_known (B, multiples): 0 past the end of the record, where `future` is 0 too.
    rul (B,): in cycles. For a censored cell it runs to the end of the record: a lower bound.
    log_life_ratio (B,): ln((age + rul) / age).
    ended (B,): 1, or 0 for a censored cell.
    """
    parts = []
    for one in by_cell:
        ages, (cycles, values) = one.windows.ages, one.record
        ahead, life = ages[:, None] * multiples, one.life or cycles[-1]
        known = ahead <= cycles[-1]
        future = interpolated(ahead, cycles, without_outliers(values))
        parts.append(
            {
                "history": one.windows.values,
                "log_age": np.log(ages[:, None] / typical_life),
                "future": np.where(known[:, :, None], future, 0),
                "future_known": known,
                "rul": np.maximum(life - ages, 0),
                "log_life_ratio": np.log(np.maximum(life / ages, 1)),
                "ended": np.full(len(ages), one.life is not None),
            }
        )
    return {
        name: torch.tensor(np.concatenate([part[name] for part in parts])).float()
        for name in parts[0]
    }
