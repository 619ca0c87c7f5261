"""From cycles left to days and dates, at the pace at which each cell has been cycled."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rul.cells import Cell, columns

_DAY_S = 86_400
_BLOCKS = 5
# Beyond this a date is no answer, and may not fit into a timestamp.
_MOST_DAYS = 36_500
_COLUMNS = {
    "life_pred": ("days_left", "end_date"),
    "life_low": ("days_low", "end_date_low"),
    "life_high": ("days_high", "end_date_high"),
}


def with_dates(predictions: pd.DataFrame, cells: Sequence[Cell]) -> pd.DataFrame:
    """Add the days from each cell's last record to its end, and the dates, where cells have them.

    `predictions` has a row for each of `cells`. A cell that has ended has no days left, and the
    date on which it ended. A removed cell has neither.
    """
    lives = predictions[list(_COLUMNS)].to_numpy(dtype=float)
    days, unix_s = np.full((2, *lives.shape), np.nan)
    for at, (cell, ended) in enumerate(zip(cells, predictions["ended"], strict=True)):
        dated = _clock(cell, columns.DATE)
        # Dates count the pauses that a cycler's test time leaves out.
        clock = dated or _clock(cell, columns.TEST_TIME)
        if clock is None or cell.status == "removed":
            continue
        cycles, times_s = clock
        pace_s = _seconds_per_cycle(cycles, times_s)
        cycles_ahead = np.maximum(lives[at] - cycles[-1], 0)
        end_s = np.interp(lives[at], cycles, times_s) + cycles_ahead * pace_s
        now_s = times_s[-1] + (cell.cycle_numbers[-1] - cycles[-1]) * pace_s
        days[at] = np.maximum(end_s - now_s, 0) / _DAY_S * (not ended)
        if dated:
            unix_s[at] = np.where(days[at] <= _MOST_DAYS, end_s, np.nan)
    added: dict[str, np.ndarray] = {}
    if np.isfinite(days).any():
        added |= {name: days[:, at].round(1) for at, (name, _) in enumerate(_COLUMNS.values())}
    if np.isfinite(unix_s).any():
        for at, (_, name) in enumerate(_COLUMNS.values()):
            added[name] = pd.to_datetime(unix_s[:, at].round(), unit="s").floor("D").to_numpy()
    return predictions.assign(**added)


def _clock(cell: Cell, column: str) -> tuple[np.ndarray, np.ndarray] | None:
    """The cycles that have a time, and that time in seconds; None if it gives no pace."""
    known = cell.present(column)
    if known.sum() < 2:
        return None
    if column == columns.DATE:
        dates = cell.cycles[column]
        if dates.dtype.kind != "M":
            return None
        times_s = dates.dt.tz_localize(None).to_numpy("datetime64[s]").astype(float)
    else:
        times_s = cell.values(column)
    clock = cell.cycle_numbers[known], times_s[known]
    return clock if _seconds_per_cycle(*clock) > 0 else None


def _seconds_per_cycle(cycles: np.ndarray, times_s: np.ndarray) -> float:
    """The median over stretches of the later half: regular check-ups count, one outage does not."""
    first = max(min(len(cycles) // 2, len(cycles) - 1 - _BLOCKS), 0)
    edges = np.unique(np.linspace(first, len(cycles) - 1, _BLOCKS + 1).round().astype(int))
    paces_s = np.diff(times_s[edges]) / np.diff(cycles[edges])
    # Dates without a time of day stand still over a short stretch.
    if (paces_s == 0).any():
        return float((times_s[-1] - times_s[0]) / (cycles[-1] - cycles[0]))
    return float(np.median(paces_s))
