"""The end-of-life rule, on a cell's comparable discharges."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rul.cells.judging import thresholds as limit

DEFAULT_END_OF_LIFE_FRACTION = 0.8


class Crossings(NamedTuple):
    """`dips` has the first and last cycle of each time under the threshold that did not last."""

    end_of_life: int | None
    dips: tuple[tuple[int, int], ...] = ()
    is_sudden: bool = False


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
    median_ah = _centred_median(cycles, capacity_ah)
    edges = np.flatnonzero(np.diff(median_ah < threshold_ah, prepend=False, append=False))
    falls, rises = edges[::2], edges[1::2]

    dips, first = [], 0
    for at, rise in enumerate(rises[rises < len(cycles)].tolist()):
        stop = falls[at + 1] if at + 1 < len(falls) else len(cycles)
        stay_cycles = cycles[stop - 1] - cycles[rise - 1]
        if (
            stop == len(cycles)
            or median_ah[rise:stop].max() > (1 + limit.RECOVERY) * threshold_ah
            or stay_cycles >= limit.RECOVERY_CYCLES
        ):
            dips.append((int(cycles[falls[first]]), int(cycles[rise - 1])))
            first = at + 1
    if first == len(falls):
        return Crossings(None, tuple(dips))
    row = falls[first]
    if row < limit.MEDIAN_CYCLES // 2:  # the window lacks its higher half here
        row += (capacity_ah[row:] < threshold_ah).argmax()
    gap = cycles[row] - cycles[row - 1] if row else 0
    left_out = rows[row] - rows[row - 1] > 1
    if gap <= (limit.SPARSE_CYCLES if left_out else 1) or _is_at(capacity_ah, row, threshold_ah):
        return Crossings(int(cycles[row]), tuple(dips))
    above_ah, below_ah = median_ah[row - 1] - threshold_ah, threshold_ah - median_ah[row]
    share = above_ah / (above_ah + below_ah) if above_ah >= 0 < below_ah else 1.0
    return Crossings(int(cycles[row - 1] + max(np.ceil(share * gap - 1e-6), 1)), tuple(dips))


def has_ended(cycles: np.ndarray, soh: np.ndarray, fraction: float, first_cycle: int) -> np.ndarray:
    """For each usable discharge, whether most of those in the last 11 cycles are too low."""
    below = np.r_[0, np.cumsum(soh < fraction)]
    first, after = (
        np.searchsorted(cycles, cycles - limit.MEDIAN_CYCLES + 1),
        np.arange(len(soh)) + 1,
    )
    return (
        (2 * (below[after] - below[first]) > after - first)
        & (cycles - first_cycle + 1 >= limit.MEDIAN_CYCLES)
        & (soh <= (1 + limit.RECOVERY / 2) * fraction)
    )


def _centred_median(cycles: np.ndarray, capacity_ah: np.ndarray) -> np.ndarray:
    """Windows count cycle numbers, not rows, so a table of every 50th cycle is not smeared."""
    half = limit.MEDIAN_CYCLES // 2
    places = np.cumsum(np.minimum(np.diff(cycles, prepend=cycles[0]), half + 1))
    spread_ah = np.full(places[-1] + limit.MEDIAN_CYCLES, np.inf)
    spread_ah[places + half] = capacity_ah
    ordered_ah = np.sort(sliding_window_view(spread_ah, limit.MEDIAN_CYCLES)[places])
    known = np.searchsorted(places, places + half, "right") - np.searchsorted(places, places - half)
    rows = np.arange(len(cycles))
    return (ordered_ah[rows, (known - 1) // 2] + ordered_ah[rows, known // 2]) / 2


def _is_at(capacity_ah: np.ndarray, row: int, threshold_ah: float) -> bool:
    """Whether capacities have three digits, and this is within a last digit of the threshold."""
    digit_ah = 10.0 ** (np.floor(np.log10(threshold_ah)) - 2)
    units = capacity_ah / digit_ah
    rounded = np.abs(units - np.round(units)).max() < 1e-6
    return bool(rounded and threshold_ah - capacity_ah[row] < 1.001 * digit_ah)
