"""Durations and dates as cyclers and spreadsheets write them, as seconds."""

import warnings

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from rul.tabular.numbers import EMPTY

_NO_TEXT = pa.scalar(None, pa.string())
DAY_S = 86_400.0
_SECONDS = r"(?P<s>\d{1,2}(?:[.,:]\d+)?)"
_HALF = r" ?(?P<half>(?i:[ap]m)?)"
_DAYS = r"(?:(?P<d>\d+)(?: ?(?i:d|days?),? *|[-. ]))?"
_DURATION = rf"^{_DAYS}(?P<h>\d+):(?P<m>\d\d?):{_SECONDS}{_HALF}$"
_MINUTES = r"^(?P<m>\d+):(?P<s>\d\d[.,]\d+)$"
_DAYS_TO_MINUTES = r"^(?P<d>\d+)-(?P<h>\d\d):(?P<m>\d\d)$"
_CLOCK = rf"(?:[ T_,]+(?P<h>\d\d?):(?P<m>\d\d)(?::{_SECONDS})?{_HALF})?"
_DATE = rf"^(?P<a>\d{{1,4}})[-/.](?P<b>\d\d?)[-/.](?P<c>\d{{1,4}}){_CLOCK}$"
_SPREADSHEET_EPOCH_DAYS = 25_569  # from its day 0 to 1970


def parse_durations(texts: pa.Array) -> np.ndarray:
    """From 26:03:04.5, 1d 02:03:04, 1-02:03:04 or 03:04.5; NaN for anything else."""
    seconds = np.full(len(texts), np.nan)
    # One column may mix these forms: Landt writes a time of day at first, and text from day 1 on.
    for parse in (_with_hours, _without_hours, _without_seconds, _as_workbook_dates):
        rows = np.flatnonzero(np.isnan(seconds))
        if rows.size:
            seconds[rows] = parse(texts if rows.size == len(texts) else texts.take(rows))
    return seconds


def _with_hours(texts: pa.Array) -> np.ndarray:
    parts = _extract(texts, _DURATION)
    return parts["d"] * DAY_S + _clock_s(parts)


def _without_hours(texts: pa.Array) -> np.ndarray:
    return _clock_s(_extract(texts, _MINUTES))


def _without_seconds(texts: pa.Array) -> np.ndarray:
    parts = _extract(texts, _DAYS_TO_MINUTES)
    return parts["d"] * DAY_S + parts["h"] * 3600 + parts["m"] * 60


def _as_workbook_dates(texts: pa.Array) -> np.ndarray:
    """They count from the last day of 1899, on a calendar that has a 29 February 1900."""
    early = pc.match_substring_regex(texts, r"^(1899|190\d)-\d\d-")
    if pc.any(early).as_py():
        for seconds in parse_dates(pc.if_else(early, texts, "")).values():
            seconds = seconds + _SPREADSHEET_EPOCH_DAYS * DAY_S
            return np.round(np.where(seconds < 61 * DAY_S, seconds - DAY_S, seconds), 3)
    return np.full(len(texts), np.nan)


def parse_dates(texts: pa.Array) -> dict[str, np.ndarray]:
    """Seconds since 1970 under each reading that fits, the likelier first; empty if none does.

    01/02/2024 has the readings "day first" and "month first". Unambiguous dates have
    the same values under both.
    """
    try:
        stamps = pc.if_else(pc.equal(texts, EMPTY), _NO_TEXT, texts).cast(pa.timestamp("us"))
        return both_readings(stamps.cast(pa.int64()).to_numpy(zero_copy_only=False) / 1e6)
    except pa.ArrowInvalid:
        pass
    parts = _extract(texts, _DATE)
    if np.isnan(parts["a"]).all():
        return both_readings(_spelled_out(texts))
    clock = _clock_s(parts)
    a, b, c = parts["a"], parts["b"], parts["c"]
    if np.nanmax(a) > 31:
        return both_readings(_midnight(a, b, c) + clock)
    readings = {"day first": _midnight(c, b, a) + clock, "month first": _midnight(c, a, b) + clock}
    gaps = {name: np.isnan(seconds).sum() for name, seconds in readings.items()}
    fitting = [name for name in readings if gaps[name] == min(gaps.values()) < len(texts)]
    # A test runs through midnight into the next day, not into the next month.
    fitting.sort(key=lambda name: np.abs(np.diff(readings[name][~np.isnan(readings[name])])).sum())
    return {name: readings[name] for name in fitting}


def dates_from_numbers(values: np.ndarray) -> dict[str, np.ndarray]:
    """From a spreadsheet's day numbers, or Unix time in any unit from seconds to nanoseconds."""
    known = values[~np.isnan(values)]
    typical = np.median(known) if known.size else 0
    if 30_000 < typical < 80_000:
        return both_readings(np.round((values - _SPREADSHEET_EPOCH_DAYS) * DAY_S, 3))
    for per_second in (1, 1e3, 1e6, 1e7, 1e9):
        if 6e8 < typical / per_second < 4e9:
            return both_readings(values / per_second)
    return {}


def both_readings(seconds: np.ndarray) -> dict[str, np.ndarray]:
    return {} if np.isnan(seconds).all() else {"day first": seconds, "month first": seconds}


def _extract(texts: pa.Array, pattern: str) -> dict[str, np.ndarray]:
    """Each group as numbers: 0 where it is empty, NaN where the pattern does not match."""
    found = pc.extract_regex(texts, pattern)
    parts = {}
    for group, column in zip(found.type, found.flatten(), strict=True):
        if group.name == "half":
            column = pc.index_in(pc.utf8_lower(column), pa.array(["", "am", "pm"]))
        else:
            column = pc.replace_substring(pc.replace_substring(column, ",", "."), ":", ".")
            column = pc.if_else(pc.equal(column, ""), "0", column)
        parts[group.name] = column.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return parts


def _clock_s(parts: dict[str, np.ndarray]) -> np.ndarray:
    hours, half = parts.get("h", 0), parts.get("half", 0)
    hours = np.where(half > 0, hours % 12 + 12 * (half - 1), hours)
    return hours * 3600 + parts["m"] * 60 + parts["s"]


def _midnight(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)
    months = np.where(valid, (np.where(year < 100, year + 2000, year) - 1970) * 12 + month - 1, 0)
    first_days = months.astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
    return np.where(valid, (first_days.astype(np.int64) + day - 1) * DAY_S, np.nan)


def _spelled_out(texts: pa.Array) -> np.ndarray:
    """Dates with a month's name or a time zone, in the format of the first."""
    dated = pc.match_substring_regex(texts, r"\d{4}-\d\d-\d\d|[A-Za-z]{3}.*\d\d")
    if not pc.any(dated).as_py():
        return np.full(len(texts), np.nan)
    series = pc.if_else(dated, texts, None).to_pandas()
    seconds = np.full(len(texts), np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas warns where it must read the dates one by one
        for spelling in ("ISO8601", None, "mixed"):
            trial = pd.to_datetime(series.dropna()[:20], format=spelling, errors="coerce", utc=True)
            if trial.notna().any():
                left = series.where(np.isnan(seconds))
                stamps = pd.to_datetime(left, format=spelling, errors="coerce", utc=True)
                found = (stamps - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy()
                seconds = np.fmin(seconds, found)
    return seconds
