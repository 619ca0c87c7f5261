"""A sample table's time axis, from whichever columns it has."""

import numpy as np

from rul.errors import RulError
from rul.readers.exports.headers.aliases import QUANTITIES
from rul.readers.exports.headers.fields import Fields
from rul.tabular.times import DAY_S, dates_from_numbers

Readings = dict[str, np.ndarray]
_DATES_READ = 1000
_ROWS_PACED = 100_000


def read_clock(fields: Fields) -> tuple[np.ndarray, Readings, bool]:
    """Seconds, which may restart; the dates under each reading; whether the unit is known."""
    table = fields.table
    dates = _dates(fields)
    for quantity in ("time", "step_time"):
        if quantity not in fields:
            continue
        at = fields.at(quantity)
        if (seconds := table.durations_s(at)) is not None:
            return _past_midnight(seconds), dates, True
        if own_dates := table.dates_s(at, from_numbers=False):
            return _elapsed(own_dates, fields), own_dates, True
        seconds = fields.values(quantity)
        if np.nanmin(seconds, initial=np.inf) > 6e8 and (unix := dates_from_numbers(seconds)):
            return _elapsed(unix, fields), unix, True
        if fields.unit(quantity) is not None:
            return seconds, dates, True
        if scale := nearest_time_scale(pace_of_dates(seconds, dates) or 0):
            return seconds * scale, dates, True
        return seconds, dates, False
    if dates:
        return _elapsed(dates, fields), dates, True
    at = fields.at("date")
    if (seconds := table.durations_s(at)) is not None:
        return _past_midnight(seconds), {}, True
    try:
        # A "timestamp" that counts from the start of the test.
        return fields.values("time", at), {}, fields.unit("time", at) is not None
    except RulError:
        raise RulError(
            f"{table.source}: {table.names[at]} is {table.texts(at)[0][:40]!r}, which is no date "
            "and time that rul knows. Write them as 2024-01-31 13:45:00, or add a test time."
        ) from None


def nearest_time_scale(ratio: float) -> float | None:
    """The unit of time, in seconds, that lies within a quarter of `ratio`."""
    scales = (unit.scale for unit in QUANTITIES["time"].units)
    return next((scale for scale in scales if 0.8 < ratio / scale < 1.25), None)


def _dates(fields: Fields) -> Readings:
    """Beside a test time, dates only place the file, so a long file's are read at some rows."""
    if "date" not in fields:
        return {}
    table, count = fields.table, len(fields.table)
    rows = np.arange(count)
    if ("time" in fields or "step_time" in fields) and "cell" not in fields:
        ends = (rows < _DATES_READ) | (rows >= count - _DATES_READ)
        rows = rows[ends | (rows % max(count // _DATES_READ, 1) == 0)]
    try:
        found = (table.take(rows) if len(rows) < count else table).dates_s(fields.at("date"))
    except RulError:
        return {}
    readings = {reading: np.full(count, np.nan) for reading in found}
    for reading, seconds in found.items():
        readings[reading][rows] = seconds
    return readings


def _elapsed(dates: Readings, fields: Fields) -> np.ndarray:
    seconds = next(iter(dates.values()))
    steps_s = np.diff(seconds)
    if np.nanmax(seconds % DAY_S) == 0:
        raise RulError(
            f"{fields.table.source}: its dates have no time of day. "
            "Name a column of time with --column time=HEADER."
        )
    if np.nanmax(seconds % 60) == 0 and (steps_s == 0).mean() > 0.1:
        fields.table.notes.append(
            "Its times are whole minutes, so a capacity may be off by a minute's charge."
        )
    return np.round(seconds - np.nanmin(seconds), 6)


def _past_midnight(seconds: np.ndarray) -> np.ndarray:
    """A time of day, or a duration that a spreadsheet shows without its days, runs on."""
    if np.nanmax(seconds) >= DAY_S:
        return seconds
    wraps = np.diff(seconds, prepend=seconds[0]) < -0.9 * DAY_S
    return seconds + DAY_S * np.cumsum(wraps)


def pace_of_dates(values: np.ndarray, dates: Readings) -> float | None:
    """The seconds by which the dates advance for each unit of `values`, pauses left out."""
    for seconds in dates.values():
        steps, steps_s = np.diff(values[:_ROWS_PACED]), np.diff(seconds[:_ROWS_PACED])
        forward = (steps >= 0) & (steps_s >= 0) & (steps_s < 3600)
        moving = forward & (steps_s > 0)
        # A date that stands still for long is the start of a step or of the test.
        if steps[forward].sum() > 0 and moving.sum() > 0.01 * forward.sum():
            return float(steps_s[forward].sum() / steps[forward].sum())
    return None
