"""A cell as `BatteryData.dump` writes it: a dict with a list of cycles, each a dict of signals.

The names promise seconds and amperes, but the datasets do not all keep to them: MATR has minutes
and C-rates, RWTH milliseconds and ISU nanoseconds, and Sandia's samples are shuffled within each
cycle. The discharge counter is in Ah throughout, so it settles the rest.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rul.cells import columns
from rul.cells.parquet import table_of
from rul.cycling.trace import Samples
from rul.errors import RulError
from rul.readers.exports.cell_attributes import CHEMISTRY, TEMPERATURE
from rul.readers.exports.headers.fields import clean_name
from rul.readers.exports.pickles.plain_data import load_plain_data, plain
from rul.readers.exports.pieces import Piece
from rul.readers.exports.samples.sample_tables import counted_share
from rul.readers.exports.samples.signs import with_standard_sign
from rul.tabular.times import DAY_S

SUFFIXES = (".pkl", ".pickle")
_SIGNALS = {
    "time_s": "time_in_s",
    "voltage_v": "voltage_in_V",
    "current_a": "current_in_A",
    "temperature_c": "temperature_in_C",
    "resistance_ohm": "internal_resistance_in_ohm",
    "discharge_counter_ah": "discharge_capacity_in_Ah",
    "charge_counter_ah": "charge_capacity_in_Ah",
}
_NEEDED = ("time_s", "voltage_v", "current_a")
_TIME_UNITS = {"s": 1, "minutes": 60, "hours": 3600, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_MOST_METADATA_VALUES = 500
_LOOK_BYTES = 1 << 16

Signals = dict[str, np.ndarray]


def is_pickle(path: Path) -> bool:
    return path.suffix.lower() in SUFFIXES


def may_hold_a_cell(path: Path) -> bool:
    """Without loading it, so that a folder's other pickles are left alone."""
    try:
        with path.open("rb") as file:
            return b"cycle_data" in file.read(_LOOK_BYTES)
    except OSError:
        return True  # the reader will report why


def read_pickled_cell(path: Path) -> Piece:
    content = load_plain_data(path)
    entries = plain(content.get("cycle_data")) if isinstance(content, dict) else None
    if not isinstance(entries, list | tuple) or not all(isinstance(e, dict) for e in entries):
        raise RulError(
            f"{path}: it is no cell of BatteryML or BatteryLife, which is a dict with a list "
            "called cycle_data. Give one of those, or save the measurements as CSV."
        )
    name = content.get("cell_id")
    piece = Piece(str(path), clean_name(name if isinstance(name, str) else "") or path.stem)
    piece.file, piece.facts = piece.source, {"metadata": _metadata(content)}
    nominal_ah = piece.facts["metadata"].pop("nominal_capacity_in_Ah", None)
    if isinstance(nominal_ah, int | float) and 0 < nominal_ah < np.inf:
        piece.facts["nominal_capacity_ah"] = float(nominal_ah)
    cycles, numbers = _cycles(entries, path), _cycle_numbers(entries)
    sampled = [all(len(cycle[name]) > 1 for name in _NEEDED) for cycle in cycles]
    if any(sampled) and 2 * sum(sampled) >= len(cycles):
        if not all(sampled):
            piece.notes.append(f"Cycle {numbers[sampled.index(False)]} has no samples.")
        kept = [cycle for cycle, whole in zip(cycles, sampled, strict=True) if whole]
        _add_samples(piece, kept, numbers[sampled])
    elif any(len(cycle["discharge_counter_ah"]) for cycle in cycles):
        counters = (np.abs(cycle["discharge_counter_ah"]) for cycle in cycles)
        capacity_ah = np.array([np.fmax.reduce(counter, initial=np.nan) for counter in counters])
        piece.cycles = table_of({columns.CYCLE: numbers, columns.CAPACITY: capacity_ah})
    else:
        raise RulError(f"{path}: its cycle_data holds no measurements. Give a whole record.")
    return piece


def _cycles(entries: Sequence[Mapping[str, Any]], path: Path) -> list[Signals]:
    # A pickle can name one list many times over, and so be far larger than its file.
    left, cycles = max(path.stat().st_size, 10**6), []
    for position, entry in enumerate(entries, start=1):
        signals = {}
        for name, key in _SIGNALS.items():
            try:
                signals[name] = _floats(plain(entry.get(key)))
            except (ValueError, TypeError, OverflowError):
                raise RulError(
                    f"{path}: {key} of entry {position} in cycle_data is no list of numbers. "
                    "Correct it, or copy the file again."
                ) from None
            left -= len(signals[name]) + 1
        if left < 0:
            raise RulError(f"{path}: it repeats its own lists many times over. Give a real record.")
        cycles.append(signals)
    return cycles


def _floats(values: Any) -> np.ndarray:
    if values is None:
        return np.empty(0)
    if isinstance(values, np.ndarray | np.generic) and values.dtype.kind in "Mm":
        return values.astype(f"{values.dtype.kind}8[ns]").astype(np.int64).ravel() / 1e9
    if not isinstance(values, list | tuple):
        return np.array(values, dtype=float).ravel()
    if values and isinstance(values[0], np.datetime64 | np.timedelta64):
        return _floats(np.fromiter(values, values[0].dtype, len(values)))
    return np.fromiter(values, float, len(values))


def _cycle_numbers(entries: Sequence[Mapping[str, Any]]) -> np.ndarray:
    """The file's own where they are whole and rising, else the entries' places."""
    own = [entry.get("cycle_number") for entry in entries]
    if all(isinstance(number, int | float) and 0 <= number < 1e7 for number in own):
        numbers = np.array(own, dtype=float)
        if (numbers % 1 == 0).all() and (np.diff(numbers) > 0).all():
            return numbers.astype(np.int64)
    return np.arange(1, len(entries) + 1)


def _add_samples(piece: Piece, cycles: Sequence[Signals], numbers: np.ndarray) -> None:
    evened = [_in_time_order(cycle) for cycle in cycles]
    joined = {name: np.concatenate([cycle[name] for cycle in evened]) for name in _SIGNALS}
    logged = {name: values for name, values in joined.items() if np.nan_to_num(values).any()}
    index = np.repeat(numbers, [len(cycle["time_s"]) for cycle in evened]).astype(float)
    samples = Samples(**logged | {name: joined[name] for name in _NEEDED}, cycle_index=index)
    samples = _in_seconds_and_amperes(samples, piece)
    samples = replace(samples, time_s=_running_clock(samples.time_s))
    piece.samples, sign_notes = with_standard_sign(samples, None, None, piece.source)
    piece.notes += sign_notes
    if samples.temperature_c is not None and np.ptp(samples.temperature_c) == 0:
        piece.facts["metadata"].setdefault(TEMPERATURE, float(samples.temperature_c[0]))


def _in_time_order(cycle: Signals) -> Signals:
    """All signals at one length: a single value is repeated, and one that does not fit is NaN."""
    count = min(len(cycle[name]) for name in _NEEDED)
    steps = np.diff(cycle["time_s"][:count])
    # A step's clock restarts from about zero; shuffled samples fall back to anywhere.
    landings = cycle["time_s"][1:count][steps < 0]
    lowest, highest = np.fmin.reduce(cycle["time_s"]), np.fmax.reduce(cycle["time_s"])
    shuffled = (landings > lowest + 0.05 * (highest - lowest)).sum() > 0.25 * len(landings)
    order = np.argsort(cycle["time_s"][:count], kind="stable") if shuffled else slice(None)
    return {
        name: values[:count][order]
        if len(values) >= count
        else np.full(count, values[0] if len(values) == 1 else np.nan)
        for name, values in cycle.items()
    }


def _in_seconds_and_amperes(samples: Samples, piece: Piece) -> Samples:
    share = counted_share(samples)
    if not share:
        return samples
    nominal_ah = piece.facts.get("nominal_capacity_ah", 1)
    for one_a, tolerance in ((1, 0.02), (nominal_ah, 0.02), (1, 0.25)):
        for unit, scale in _TIME_UNITS.items():
            if abs(share / scale / one_a - 1) < tolerance:
                found = [f"time is in {unit}"] * (scale != 1) + ["current is a C-rate"] * (
                    one_a != 1
                )
                if found:
                    piece.notes.append(
                        f"Going by the discharge counter, its {' and its '.join(found)}."
                    )
                return replace(
                    samples, time_s=samples.time_s * scale, current_a=samples.current_a * one_a
                )
    return samples


def _running_clock(time_s: np.ndarray) -> np.ndarray:
    """From zero and never backwards, though it restarts with steps, cycles or days."""
    known = ~np.isnan(time_s)
    steps_s = np.diff(time_s[known], prepend=time_s[known][:1])
    past_midnight = (steps_s < -0.9 * DAY_S) & (steps_s > -DAY_S)
    steps_s = np.where(past_midnight, steps_s + DAY_S, np.maximum(steps_s, 0))
    clock_s = np.full(len(time_s), np.nan)
    clock_s[known] = np.cumsum(steps_s)
    return clock_s


def _metadata(content: Mapping[Any, Any]) -> dict[str, Any]:
    found = {}
    for key, value in content.items():
        if isinstance(key, str) and key not in ("cell_id", "cycle_data"):
            try:
                kept = _as_json(value, [_MOST_METADATA_VALUES])
            except (OverflowError, RecursionError):
                continue  # a measurement of the dataset's own, and no description
            if kept not in (None, "", [], {}):
                found[key] = kept
    if isinstance(found.get("cathode_material"), str):
        found.setdefault(CHEMISTRY, found["cathode_material"])
    return found


def _as_json(value: Any, left: list[int]) -> Any:
    """Without empty entries. Raises OverflowError past the `left` number of values."""
    value = plain(value)
    left[0] -= value.size if isinstance(value, np.ndarray) else 1
    if left[0] < 0 or (isinstance(value, int) and abs(value) > 2**63):
        raise OverflowError
    if isinstance(value, np.ndarray):
        return _as_json(value.tolist(), left)
    if isinstance(value, dict):
        entries = {key: _as_json(inner, left) for key, inner in value.items()}
        return {
            k: inner for k, inner in entries.items() if isinstance(k, str) and inner is not None
        }
    if isinstance(value, list | tuple):
        return [_as_json(inner, left) for inner in value]
    if isinstance(value, str):
        return clean_name(value[:2000])
    return value if isinstance(value, int | float) and np.isfinite(float(value)) else None
