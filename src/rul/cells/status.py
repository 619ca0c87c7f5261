"""Cells that were taken off test, by their metadata or by their dates."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from rul.cells import Cell, columns
from rul.cells.judging import thresholds as limit

# For each header, the entries that mean removed and those that mean still on test.
_ENTRIES = {
    "status|cellstatus|teststatus": (
        "(removed|withdrawn|stopped|pulled|takenoff|offtest|suspended|censored).*",
        "(running|ontest|active|ongoing).*",
    ),
    "removed": ("true|yes|y|x|1|10|removed", "false|no|n|0|00"),
}


def stated_removal(cell: Cell) -> bool | None:
    """Whether a column `status` or `removed` calls the cell removed; None if there is neither."""
    for key, value in cell.metadata.items():
        for header, entries in _ENTRIES.items():
            if re.fullmatch(header, _letters(key)):
                for removed, words in zip((True, False), entries, strict=True):
                    if re.fullmatch(words, _letters(value)):
                        return removed
    return None


def with_removed_marked(cells: Sequence[Cell]) -> list[Cell]:
    """The cells, marked as removed where cells that started with them went on for much longer.

    Batches that started at different times are not compared, and a stated status wins.
    """
    start, end, interval = np.array([_days(cell) for cell in cells]).reshape(-1, 3).T
    last_cycles = np.array([cell.cycle_numbers[-1] for cell in cells])
    slack = np.maximum(limit.REMOVED_DAYS, limit.REMOVED_SHARE * (end - start))

    def is_outlasted(at: int) -> bool:
        return not np.isnan(end[at]) and bool(
            (
                (np.abs(start - start[at]) <= slack)
                & (end - end[at] > np.maximum(slack, limit.REMOVED_INTERVALS * interval[at]))
                & (last_cycles != last_cycles[at])  # else both were cut at one cycle, at two paces
            ).any()
        )

    marked = list(cells)
    for at, cell in enumerate(cells):
        stated = stated_removal(cell)
        if not cell.removed and (is_outlasted(at) if stated is None else stated):
            marked[at] = replace(cell, removed=True)
    return marked


def _days(cell: Cell) -> tuple[float, float, float]:
    """Its first and last date and its usual time between rows, in days; NaN without dates."""
    known = cell.present(columns.DATE)
    if known.sum() < 2 or cell.cycles[columns.DATE].dtype.kind != "M":
        return np.nan, np.nan, np.nan
    days = cell.cycles[columns.DATE].to_numpy("datetime64[s]")[known].astype(float) / 86_400
    intervals = np.sort(np.abs(np.diff(days)))
    usual = intervals[int(0.9 * (len(intervals) - 1))]
    # One mistyped last date must not make all other cells look removed.
    return days[0], min(days[-1], days[-2] + limit.REMOVED_INTERVALS * usual), usual


def _letters(value: object) -> str:
    return re.sub(r"[\W_]", "", str(value).casefold())
