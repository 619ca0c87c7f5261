"""Sudden failure: a fall that is no ageing, to under the threshold, that does not come back."""

from typing import NamedTuple

import numpy as np

from rul.cells.judging import thresholds as limit
from rul.cells.judging.discharges import Discharge, Discharges


class Collapse(NamedTuple):
    """The row at which it began, at which it became certain, and at which the cell recovered."""

    start: int
    certain: int
    stop: int


def find_collapses(
    discharges: Discharges, accepted: np.ndarray, partial: np.ndarray
) -> list[Collapse]:
    """Without look-ahead. `discharges` includes empty ones; the arrays are those of `Regimes`."""
    capacity_ah, threshold_ah = discharges.capacity_ah, discharges.threshold_ah
    sudden = np.append(False, capacity_ah[1:] < (1 - limit.SUDDEN_FALL) * capacity_ah[:-1])
    # A plunge may gather speed, so that its first falls were accepted as a knee.
    steep = np.append(False, capacity_ah[1:] < (1 - limit.FALL) * capacity_ah[:-1])
    steep[1:] &= np.diff(discharges.cycles) == 1
    plunging, begins = steep | (sudden & ~accepted), ~accepted | np.roll(steep, 1)
    collapses: list[Collapse] = []
    for row in np.flatnonzero(sudden & begins & (capacity_ah < threshold_ah)).tolist():
        if collapses and row < collapses[-1].stop:
            continue
        start = row
        while plunging[start - 1] and not partial[start - 1]:
            start -= 1
        before, stop = discharges[start - 1], row
        recovered_ah = min(threshold_ah, (1 - limit.SUDDEN_FALL) * before.capacity_ah)
        while stop < len(capacity_ah) and capacity_ah[stop] < recovered_ah:
            stop += 1
        if stop - row < limit.FAILURE_ROWS or before.capacity_ah <= 0:
            continue
        shares = capacity_ah[row:stop] / before.capacity_ah
        # Once life is over, only empty discharges are a collapse: the rest is the tail of a knee.
        spent = accepted[start - 1] and before.capacity_ah < threshold_ah
        explained = spent or _is_explained(discharges[row], before)
        by_design = explained or partial[row] or accepted[row]
        empty = shares < (limit.DEAD if by_design else limit.EMPTY)
        certain = _ends_run(empty, limit.FAILURE_ROWS) & (empty[0] or not by_design)
        if not explained and (sudden[row + 1] or not by_design):
            # The last discharge may be cut short, so the falls before it must show the collapse.
            falling = np.append(False, _ends_run(sudden[row : stop - 1], limit.FAILURE_ROWS - 1))
            certain |= falling & (shares < limit.COLLAPSED)
        if not by_design:
            lasted = discharges.cycles[row:stop] - discharges.cycles[row]
            certain |= lasted >= limit.AFTER_FALL_CYCLES
        certain[: limit.FAILURE_ROWS - 1] = False
        if certain.any():
            collapses.append(Collapse(start, row + int(certain.argmax()), stop))
    return collapses


def _is_explained(now: Discharge, before: Discharge) -> bool:
    """Whether a higher rate, a lower temperature or narrower voltages account for less capacity."""
    return (
        (now.rate_differs(before) and now.current_a > before.current_a)
        or (now.temperature_differs(before) and now.temperature_c < before.temperature_c)
        or now.is_narrower(before)
    )


def _ends_run(mask: np.ndarray, rows: int) -> np.ndarray:
    """True where the mask has been true for so many rows."""
    return np.convolve(mask, np.ones(rows, dtype=int))[: len(mask)] == rows
