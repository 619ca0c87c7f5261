"""Windows whose steps are shares of the age, and what followed them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from torch.utils.data import TensorDataset

from rul.cells import Cell
from rul.features.age_steps import age_of, age_window, interpolated, without_outliers

# Rising cycle numbers, and their values (rows, channels). The first channel is the SOH's margin
# over the end-of-life threshold.
History = tuple[np.ndarray, np.ndarray]

_MOST_STARTS_A_CELL = 40


@dataclass(frozen=True)
class AgeWindows:
    """`values` is (windows, steps, channels); each window ends at its entry of `ages`."""

    ages: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, pasts: Iterable[History], steps: int) -> Self:
        found = [(age_of(cycles), age_window(cycles, values, steps)) for cycles, values in pasts]
        return cls(*map(np.array, zip(*found, strict=True)))


@dataclass(frozen=True)
class CellWindows:
    """Windows of one cell, with the record that they are to foretell. `life` None is censored."""

    windows: AgeWindows
    record: History
    life: float | None


def until(history: History, last_cycle: float) -> History:
    rows = np.searchsorted(history[0], last_cycle, side="right")
    return history[0][:rows], history[1][:rows]


def margins_of(cell: Cell, threshold: float) -> History:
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
) -> TensorDataset:
    """Windows, log(age / typical life), futures, log(life / age), and whether that life ended.

    Futures lie at `multiples` of the age, and are NaN past the record. A censored cell's life is
    its record's length, as a lower bound.
    """
    parts = []
    for one in by_cell:
        ages, (cycles, values) = one.windows.ages[:, None], one.record
        futures = interpolated(ages * multiples, cycles, without_outliers(values))
        futures[ages * multiples > cycles[-1]] = np.nan
        lives = np.log(np.maximum((one.life or cycles[-1]) / ages[:, 0], 1))
        ended = np.full(len(ages), one.life is not None)
        parts.append((one.windows.values, np.log(ages / typical_life), futures, lives, ended))
    return TensorDataset(
        *(torch.tensor(np.concatenate(part)).float() for part in zip(*parts, strict=True))
    )
