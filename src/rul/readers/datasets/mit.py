"""The three MATLAB 7.3 batch files of Severson et al., read a few cycles at a time."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from rul.cells import Cell, columns
from rul.cycling.cycle_finding import cycles_of_parts
from rul.cycling.flags import Evidence, flag_cycles, usual
from rul.cycling.measuring import Measurements
from rul.cycling.samples import curve_column
from rul.cycling.trace import Samples, join
from rul.errors import RulError
from rul.readers.collecting import OnError, damaged, files_under, holds_only, reporting
from rul.readers.datasets.mit_batches import CONTINUED, DATES, published_split

NOMINAL_CAPACITY_AH = 1.1
GRID_V = (3.5, 2.0)

_CYCLES_AT_ONCE = 200
_MAX_VALUES = 10**6  # in one array; real cycles have about a thousand samples
_STORED_CURVES = {columns.QDLIN: "Qdlin", columns.TDLIN: "Tdlin"}
_SUMMARY = {
    columns.CAPACITY: "QDischarge",
    columns.CHARGE_CAPACITY: "QCharge",
    columns.RESISTANCE: "IR",
    columns.MEAN_TEMPERATURE: "Tavg",
}
_EVIDENCE = [field.name for field in fields(Evidence)]


@dataclass(frozen=True)
class _Row:
    """A row of a batch file. Its table also has the columns of `Evidence`, for flagging."""

    table: pd.DataFrame
    cycle_life: int | None
    policy: str


def recognises(path: Path) -> bool:
    return holds_only(path, belongs)


def belongs(file: Path) -> bool:
    """By its layout; or by its name, so that a file that is cut short is reported as that."""
    if file.suffix.lower() != ".mat":
        return False
    if "batchdata" in file.name.lower():
        return True
    try:
        with h5py.File(file, "r", locking=False) as opened:
            return "batch/summary" in opened and "batch/cycles" in opened
    except OSError:
        return False


def read(path: Path, *, on_error: OnError | None = None) -> Iterator[Cell]:
    """The paper's cells among the batches under `path`, one by one, with its split and lives."""
    files = _batch_files(path, on_error)
    for (batch, row), split in published_split().items():
        if batch not in files:
            continue
        with reporting(files[batch], on_error):
            if (record := _read_row(files[batch], row)) is None:
                continue
            notes = [
                f"Batch {absent} ({date}) is missing, so this is not the whole published dataset."
                for absent, date in DATES.items()
                if absent not in files
            ]
            if batch == 1 and row in CONTINUED:
                later_row, added_cycles = CONTINUED[row]
                later = _read_row(files[2], later_row) if 2 in files else None
                record = _continued(record, later, added_cycles)
                if later is None:
                    notes.append(
                        f"b1c{row} went on as b2c{later_row}; without that it is censored."
                    )
            yield replace(_cell(batch, row, record), split=split, reading_notes=tuple(notes))


def _batch_files(path: Path, on_error: OnError | None) -> dict[int, Path]:
    batch_of_date = {date: batch for batch, date in DATES.items()}
    files: dict[int, Path] = {}
    others = {}
    for file in filter(belongs, files_under(path)):
        with reporting(file, on_error):
            with _opened(file) as opened:
                stored = _text(opened["batch_date"]) if "batch_date" in opened else ""
            found = re.search(r"\d{4}-\d\d-\d\d", f"{stored} {file.name}")
            date = found[0] if found else "an unknown date"
            if date in batch_of_date:
                files.setdefault(batch_of_date[date], file)
            else:
                others[file] = date
    # Beside the paper's three, other experiments do no harm; in place of one, they mislead.
    for file, date in others.items() if len(files) < len(DATES) else ():
        with reporting(file, on_error):
            raise RulError(
                f"{file} is the batch of {date}, another experiment than the paper's. "
                f"Use the batches of {', '.join(DATES.values())}."
            )
    return files


@contextmanager
def _opened(file: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(file, "r", locking=False) as opened:
            yield opened
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise damaged(file, error) from None


def _text(dataset: h5py.Dataset) -> str:
    return _numbers(dataset.id).astype("<u2").tobytes().decode("utf-16-le", errors="replace")


def _numbers(dataset_id: Any) -> np.ndarray:
    """A dataset's values. h5py's low level is several times faster for a million small ones."""
    if not isinstance(dataset_id, h5py.h5d.DatasetID):
        raise TypeError("no array where one is expected")
    size = dataset_id.get_space().get_simple_extent_npoints()
    if size > _MAX_VALUES:
        raise ValueError(f"an array of more than {_MAX_VALUES:,} values")
    values = np.empty(size)
    dataset_id.read(h5py.h5s.ALL, h5py.h5s.ALL, values, h5py.h5t.NATIVE_DOUBLE)
    return values


def _read_row(file: Path, row: int) -> _Row | None:
    """None if the batch has no such row. The file is opened anew, which frees HDF5's caches."""
    with _opened(file) as opened:
        batch = opened["batch"]
        if row >= batch["summary"].size:
            return None
        summary, cycles, life, policy = (
            opened[batch[name][()].ravel()[row]]
            for name in ("summary", "cycles", "cycle_life", "policy_readable")
        )
        references = {
            name: cycles[name][()].ravel()
            for name in ("t", "V", "I", "T", *_STORED_CURVES.values())
        }
        pieces = [
            _measure(opened, {n: refs[at : at + _CYCLES_AT_ONCE] for n, refs in references.items()})
            for at in range(0, len(references["t"]), _CYCLES_AT_ONCE)
        ]
        numbers = _numbers(summary["cycle"].id).astype(np.int64)
        table = pd.concat(pieces, ignore_index=True).iloc[: len(numbers)]
        table.insert(0, columns.CYCLE, numbers[: len(table)])
        for column, name in _SUMMARY.items():
            values = _numbers(summary[name].id)[: len(table)]
            table[column] = np.where(values == 0, np.nan, values)  # 0 stands for "not measured"
        cycle_life = _numbers(life.id)[0]
        return _Row(table, int(cycle_life) if cycle_life > 0 else None, _text(policy))


def _measure(opened: h5py.File, references: dict[str, np.ndarray]) -> pd.DataFrame:
    arrays = {
        name: [_numbers(h5py.h5r.dereference(reference, opened.id)) for reference in of_cycles]
        for name, of_cycles in references.items()
    }
    parts = [_samples(*signals) for signals in zip(*(arrays[n] for n in "tVIT"), strict=True)]
    trace = join(parts)
    measured = Measurements(trace, cycles_of_parts(trace, np.arange(len(parts))))
    evidence, curves = measured.evidence(), measured.time_curves() | measured.charge_profiles()
    for column, name in _STORED_CURVES.items():
        curves[column] = np.full((len(parts), columns.VOLTAGE_GRID_POINTS), np.nan, np.float32)
        for position, values in enumerate(arrays[name]):
            if len(values) == columns.VOLTAGE_GRID_POINTS and values.any():
                curves[column][position] = values
    wild = (np.abs(curves[columns.QDLIN]) > 1.2 * NOMINAL_CAPACITY_AH).any(axis=1)
    return pd.DataFrame(
        {
            **measured.scalars(),
            **{name: curve_column(values) for name, values in curves.items()},
            **vars(replace(evidence, has_spike=evidence.has_spike | wild)),
        }
    )


def _samples(
    minutes: np.ndarray, volts: np.ndarray, c_rate: np.ndarray, celsius: np.ndarray
) -> Samples:
    samples = Samples(60 * minutes, volts, NOMINAL_CAPACITY_AH * c_rate, temperature_c=celsius)
    # Signals that differ in length cannot be lined up, so such a cycle is left empty.
    lined_up = len(minutes) == len(volts) == len(c_rate) == len(celsius)
    return samples if lined_up else samples.rows(slice(0))


def _continued(first: _Row, later: _Row | None, added_cycles: int) -> _Row:
    if later is None:
        return replace(first, cycle_life=None)
    later.table[columns.CYCLE] += first.table[columns.CYCLE].iloc[-1]
    return replace(
        first,
        table=pd.concat([first.table, later.table], ignore_index=True),
        cycle_life=None if first.cycle_life is None else first.cycle_life + added_cycles,
    )


def _cell(batch: int, row: int, record: _Row) -> Cell:
    capacity_ah = record.table[columns.CAPACITY].to_numpy()
    evidence = Evidence(**{name: record.table[name].to_numpy() for name in _EVIDENCE})
    # These cells all discharge at one rate, so a leap in capacity is a fault of the measurement.
    leaps = capacity_ah > 1.05 * usual(capacity_ah)
    flags = flag_cycles(
        replace(evidence, capacity_ah=capacity_ah, has_spike=evidence.has_spike | leaps)
    )
    return Cell(
        cell_id=f"b{batch}c{row}",
        nominal_capacity_ah=NOMINAL_CAPACITY_AH,
        cycles=record.table.drop(columns=_EVIDENCE).assign(**{columns.FLAG: flags}),
        cycle_life=record.cycle_life,
        grid_start_v=GRID_V[0],
        grid_end_v=GRID_V[1],
        metadata={"batch": batch, "charge_policy": record.policy},
    )
