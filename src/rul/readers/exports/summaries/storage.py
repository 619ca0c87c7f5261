"""Recognising storage (calendar ageing) tests, whose rows are days and not cycles."""

import re

import numpy as np

from rul.errors import RulError
from rul.readers.exports.headers.fields import Fields
from rul.readers.exports.headers.labels import any_word, mentions_cycle
from rul.readers.exports.summaries.evidence import counts_up
from rul.tabular.times import DAY_S

_STORAGE = re.compile(r"(?i)stor(age|ed)|calendar|shelf|lager|存储|储存|搁置|贮存")
_DAYS_IN = {
    r"hours?|hrs?|[(\[/_] ?h|小时": 1 / 24,
    r"days?|tagen?|[(\[/_] ?d|天": 1,
    r"weeks?|wks?|wochen?|周(?!期|次)": 7,
    r"months?|monate?|[(\[/_] ?mo|月": 30,
    r"years?|yrs?|jahre?": 365,
}
_SPELLED_AGE = re.compile(r"(?i)(day|week|month) ?\d+|[\d.]+ ?(day|week|month)s?")
_SLOWEST_CYCLE_DAYS = 5
NOT_FORECAST = "storage (calendar) ageing is not forecast"


def storage_refusal(fields: Fields) -> RulError | None:
    """The error for a table whose capacities go by time in storage; None for any other."""
    table = fields.table
    if "voltage" in fields and "current" in fields:
        return None
    cycles = table.preview(fields.at("cycle")) if "cycle" in fields else None
    is_cycled = cycles is not None and np.nanmax(cycles) > np.nanmin(cycles)
    is_cycled |= cycles is None and any(map(mentions_cycle, table.names))
    for at, match in fields.matches.items():
        header = f"{table.names[at]} ({table.units[at]})".removesuffix(" ()")
        is_named = _STORAGE.search(header) is not None
        if match and match.quantity == "cycle":
            is_chosen = "cycle" in fields.options.columns and not mentions_cycle(header)
            is_storage = is_named and is_chosen
            if is_chosen and _days_in(header):
                table.note(
                    f"{header} was read as the cycle, as asked. Note that {NOT_FORECAST}: a life "
                    "holds only if the cell was cycled at a steady pace."
                )
        elif is_cycled:
            is_storage = is_named and cycles is not None and _is_slow(fields, at, header, cycles)
        else:
            step_days = _usual_step(_in_days(fields, at, header))
            shortest = 0 if is_named else 1 if _days_in(header) >= 1 else _SLOWEST_CYCLE_DAYS
            is_storage = (step_days > 0 and step_days >= shortest) or _spells_ages(fields, at)
        if is_storage:
            return RulError(
                f"{table.source}: it goes by {header} and not by cycles, as a storage test does, "
                f"and {NOT_FORECAST}. If the cells were cycled, add a column with the number of "
                "cycles that each had done."
            )
    return None


def _spells_ages(fields: Fields, at: int) -> bool:
    """Whether the column reads "Day 7", "Day 14" and so on."""
    texts = {str(text) for text in fields.table.columns[at][:200].to_pylist()}
    return sum(_SPELLED_AGE.fullmatch(text) is not None for text in texts) > max(2, len(texts) / 2)


def _days_in(header: str) -> float:
    """The length of the unit of time that the header names; 0 if it names none."""
    header = re.sub(r"(?i)(?<=[a-z])(?=[(\[/_])", " ", header)
    return next((days for words, days in _DAYS_IN.items() if any_word(words).search(header)), 0)


def _in_days(fields: Fields, at: int, header: str) -> np.ndarray:
    """The column's first values, if they are a time that rises; else nothing."""
    table, match = fields.table, fields.matches[at]
    if match and match.quantity in ("date", "end_date", "time"):
        for seconds in (
            table.take(np.arange(min(len(table), 2000)), at).dates_s(0, from_numbers=False).values()
        ):
            return seconds / DAY_S
    unit = fields.unit("time", at) if match and match.quantity == "time" else None
    days = unit.scale / DAY_S if unit else _days_in(header) or bool(_STORAGE.search(header))
    is_time = match is None or match.quantity == "time"
    values = table.preview(at) if days and is_time else None
    if values is None:
        return np.empty(0)
    # In a table that is sorted by time, each cell's row repeats it.
    rising = values[np.diff(values, prepend=np.nan) != 0]
    return values * days if counts_up(rising) or _restarts_at_zero(rising) else np.empty(0)


def _restarts_at_zero(values: np.ndarray) -> bool:
    return len(values) > 1 and bool(((np.diff(values) > 0) | (values[1:] == values[0])).all())


def _usual_step(values: np.ndarray) -> float:
    steps = np.diff(values)
    is_mostly_still = (steps == 0).mean() > 0.95 if steps.size else True
    return 0.0 if is_mostly_still or not (steps > 0).any() else float(np.median(steps[steps > 0]))


def _is_slow(fields: Fields, at: int, header: str, cycles: np.ndarray) -> bool:
    """Whether the only cycles are those of the check-ups."""
    return (
        _usual_step(_in_days(fields, at, header)) >= _SLOWEST_CYCLE_DAYS * _usual_step(cycles) > 0
    )
