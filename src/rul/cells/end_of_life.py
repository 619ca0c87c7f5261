"""The end-of-life rule, on a cell's comparable discharges."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rul.cells.kinds.discharges import SPARSE_CYCLES

DEFAULT_END_OF_LIFE_FRACTION = 0.8
MEDIAN_CYCLES = 11

# A cell has recovered once it is this share above the threshold, or stays above it for these
# cycles. Less is what a rest gives back to a cell that is spent.
_RECOVERED_SHARE, _RECOVERED_CYCLES = 0.025, 25


class Crossings(NamedTuple):
    """`dips` has the first and last cycle of each time under the threshold that did not last."""

    end_of_life: int | None
    dips: tuple[tuple[int, int], ...] = ()


def find_crossings(
    cycles: np.ndarray, capacity_ah: np.ndarray, counts: np.ndarray, threshold_ah: float
) -> Crossings:
    """Where the centred 11-cycle median of the rows in `counts` goes under the threshold.

    It makes labels, so it sees the whole record.
    """
    rows = np.flatnonzero(counts)
    cycles, capacity_ah = cycles[rows], capacity_ah[rows]
    if not (capacity_ah < threshold_ah).any():
        return Crossings(None)
    # Windows count cycle numbers, not rows, so a table of every 50th cycle is not smeared.
    by_cycle = pd.Series(capacity_ah, index=pd.to_datetime(cycles, unit="s"))
    median_ah = by_cycle.rolling(f"{MEDIAN_CYCLES}s", center=True, min_periods=1).median().values
    edges = np.flatnonzero(np.diff(median_ah < threshold_ah, prepend=False, append=False))
    falls, rises = edges[::2], edges[1::2]

    dips, first = [], 0
    for at, rise in enumerate(rises[rises < len(cycles)].tolist()):
        stop = falls[at + 1] if at + 1 < len(falls) else len(cycles)
        stay_cycles = cycles[stop - 1] - cycles[rise - 1]
        if (
            stop == len(cycles)
            or median_ah[rise:stop].max() > (1 + _RECOVERED_SHARE) * threshold_ah
            or stay_cycles >= _RECOVERED_CYCLES
        ):
            dips.append((int(cycles[falls[first]]), int(cycles[rise - 1])))
            first = at + 1
    if first == len(falls):
        return Crossings(None, tuple(dips))
    row = falls[first]
    gap = cycles[row] - cycles[row - 1] if row else 0
    left_out = rows[row] - rows[row - 1] > 1
    if gap <= (SPARSE_CYCLES if left_out else 1) or _is_at(capacity_ah, row, threshold_ah):
        return Crossings(int(cycles[row]), tuple(dips))
    share = (median_ah[row - 1] - threshold_ah) / (median_ah[row - 1] - median_ah[row])
    return Crossings(int(cycles[row - 1] + max(np.ceil(share * gap - 1e-6), 1)), tuple(dips))


def has_ended(cycles: np.ndarray, soh: np.ndarray, fraction: float, first_cycle: int) -> np.ndarray:
    """For each comparable discharge, from those up to it: are most of eleven cycles' too low?"""
    below = np.r_[0, np.cumsum(soh < fraction)]
    first, after = np.searchsorted(cycles, cycles - MEDIAN_CYCLES + 1), np.arange(len(soh)) + 1
    return (
        (2 * (below[after] - below[first]) > after - first)
        & (cycles - first_cycle + 1 >= MEDIAN_CYCLES)
        & (soh <= (1 + _RECOVERED_SHARE / 2) * fraction)
    )


def _is_at(capacity_ah: np.ndarray, row: int, threshold_ah: float) -> bool:
    """Whether capacities have three digits, and this is within a last digit of the threshold."""
    digit_ah = 10.0 ** (np.floor(np.log10(threshold_ah)) - 2)
    units = capacity_ah / digit_ah
    rounded = np.abs(units - np.round(units)).max() < 1e-6
    return bool(rounded and threshold_ah - capacity_ah[row] < 1.001 * digit_ah)
