"""NASA's PCoE cells: a .mat file each, or the CSV conversion with its metadata.csv."""

import re
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rul.cells import Cell, columns
from rul.cycling.cycle_finding import cycles_of_parts
from rul.cycling.samples import cell_from_spans
from rul.cycling.trace import SECONDS_PER_HOUR, Samples, join
from rul.errors import RulError
from rul.readers.collecting import OnError, damaged, files_under, holds_only, reporting
from rul.readers.exports.assembly import assemble
from rul.readers.exports.cell_attributes import TEMPERATURE
from rul.readers.exports.headers.aliases import squash
from rul.readers.exports.options import ReadOptions
from rul.readers.exports.pieces import Piece
from rul.tabular import read_tables

NOMINAL_CAPACITY_AH = 2.0
END_OF_LIFE_FRACTION = 0.7
# NASA counts capacity down to 2.7 V whatever the cut-off, so all cells can share this grid.
GRID_V = (4.2, 2.7)
MAX_FILE_BYTES = 2**28

_INDEX_NAME = "metadata.csv"
_INDEX_COLUMNS = ("type", "batteryid", "testid", "filename", "capacity")  # squashed
_SIGNALS = {
    "time_s": "Time",
    "voltage_v": "Voltage_measured",
    "current_a": "Current_measured",
    "temperature_c": "Temperature_measured",
}
_CELL_NAME = re.compile(r"B\d{4}")
# A charge of less than this only tops up the one before it.
_TOP_UP_AH = 0.1 * NOMINAL_CAPACITY_AH
_HIGHEST_OHM = 2  # some fits failed and gave negative or huge values


class _Record(NamedTuple):
    kind: str  # charge, discharge or impedance
    samples: Samples | None = None
    capacity_ah: float = np.nan
    resistance_ohm: float = np.nan


def recognises(path: Path) -> bool:
    if _is_index(path / _INDEX_NAME):
        return True
    return holds_only(path, belongs)


def belongs(file: Path) -> bool:
    """True for a cell's .mat file and for the CSV layout's index."""
    if file.suffix.lower() != ".mat":
        return _is_index(file)
    if _CELL_NAME.fullmatch(file.stem.upper()):
        return True
    from scipy.io import matlab

    try:
        return any(_CELL_NAME.fullmatch(name) for name, _, _ in matlab.whosmat(file))
    except _mat_errors():
        return False


def read(path: Path, *, on_error: OnError | None = None) -> list[Cell]:
    """The cells under `path`. One that is there twice, as in the official zip, is read once."""
    cells: dict[str, Cell] = {}
    for file in filter(belongs, files_under(path)):
        with reporting(file, on_error):
            found = (
                _mat_cells(file) if file.suffix.lower() == ".mat" else _csv_cells(file, on_error)
            )
            for cell in found:
                first = cells.setdefault(cell.cell_id, cell)
                if len(first) != len(cell) or not np.allclose(
                    first.capacity_ah, cell.capacity_ah, equal_nan=True
                ):
                    raise RulError(
                        f"{file} holds {cell.cell_id} again, with other capacities. "
                        "Keep one of the two copies."
                    )
    return [cells[cell_id] for cell_id in sorted(cells)]


def _is_index(file: Path) -> bool:
    if file.name.lower() != _INDEX_NAME or not file.is_file():
        return False
    with file.open("rb") as opened:
        header = opened.read(4096)
    return all(name in squash(header.decode(errors="replace")) for name in _INDEX_COLUMNS)


def _mat_errors() -> tuple[type[Exception], ...]:
    from scipy.io.matlab import MatReadError

    return (
        MatReadError,
        OSError,
        ValueError,
        TypeError,
        LookupError,
        NotImplementedError,
        zlib.error,
    )


def _mat_cells(file: Path) -> list[Cell]:
    from scipy.io import loadmat

    if file.stat().st_size > MAX_FILE_BYTES:
        raise RulError(
            f"{file} is over {MAX_FILE_BYTES // 2**20} MiB, far more than NASA's cell files. "
            "Give one of those."
        )
    try:
        records = {
            name: [_mat_record(entry) for entry in np.ravel(value["cycle"])]
            for name, value in loadmat(file, simplify_cells=True).items()
            if _CELL_NAME.fullmatch(name)
        }
    except _mat_errors() as error:
        raise damaged(file, error) from None
    if not records:
        raise RulError(f"{file} holds no NASA cell, such as B0005. Give one of NASA's files.")
    return [_cell(name, entries, file) for name, entries in records.items()]


def _mat_record(entry: Mapping[str, Any]) -> _Record:
    kind, data = str(entry["type"]), entry["data"]
    if kind == "impedance":
        return _Record(kind, resistance_ohm=_number(data.get("Re")) + _number(data.get("Rct")))
    return _Record(kind, _samples(data, entry.get("time")), _number(data.get("Capacity")))


def _csv_cells(index_file: Path, on_error: OnError | None) -> Iterator[Cell]:
    try:
        table = read_tables(index_file, lambda row: len({*map(squash, row)} & {*_INDEX_COLUMNS}))[0]
        index = pd.DataFrame({squash(name): table.texts(at) for at, name in enumerate(table.names)})
        index["type"] = index["type"].map(squash)
        index = index[index["batteryid"] != ""]
        index = index.sort_values("testid", key=pd.to_numeric, kind="stable")
    except (OSError, ValueError, KeyError) as error:
        raise damaged(index_file, error) from None
    if index.empty:
        raise RulError(f"{index_file} lists no records. Download or copy it again.")
    for cell_id, rows in index.groupby("batteryid"):
        with reporting(index_file, on_error):
            if not (index_file.parent / "data").is_dir():
                yield _cell_of_index(str(cell_id), rows, index_file)
                continue
            records = [_csv_record(row, index_file.parent) for row in rows.to_dict("records")]
            yield _cell(str(cell_id), records, index_file)


def _cell_of_index(cell_id: str, rows: pd.DataFrame, source: Path) -> Cell:
    """From metadata.csv without its folder of samples: a row for each discharge."""

    def numbers(name: str) -> pd.Series:
        return pd.Series(rows.get(name, ""), rows.index).map(_number).astype(float)

    fitted_ohm = numbers("re") + numbers("rct")
    discharges = rows["type"] == "discharge"
    measured = {
        columns.CAPACITY: numbers("capacity"),
        columns.RESISTANCE: fitted_ohm.where(fitted_ohm.between(0, _HIGHEST_OHM)).ffill(),
        columns.MEAN_TEMPERATURE: numbers("ambienttemperature"),
    }
    if "starttime" in rows:
        measured[columns.DATE] = rows["starttime"].map(_date_s).astype("datetime64[s]")
    cycles = pd.DataFrame(measured)[discharges].reset_index(drop=True)
    cycles.insert(0, columns.CYCLE, np.arange(1, len(cycles) + 1))
    note = (
        f"There is no data folder beside {_INDEX_NAME}, so it has no curves, and its temperature "
        "is the chamber's."
    )
    chamber_c = cycles[columns.MEAN_TEMPERATURE].dropna().unique()
    metadata = {TEMPERATURE: float(chamber_c[0])} if len(chamber_c) == 1 else {}
    piece = Piece(str(source), cell_id, cycles=cycles, facts={"metadata": metadata}, notes=[note])
    return assemble(cell_id, [piece], ReadOptions(NOMINAL_CAPACITY_AH, END_OF_LIFE_FRACTION))


def _csv_record(row: Mapping[Any, str], folder: Path) -> _Record:
    if row["type"] == "impedance":
        return _Record("impedance", resistance_ohm=_number(row.get("re")) + _number(row.get("rct")))
    file = folder / "data" / Path(row["filename"]).name
    if not file.is_file():
        raise RulError(
            f"{file} is missing, though {_INDEX_NAME} lists it for {row['batteryid']}. "
            f"Keep the whole data folder beside {_INDEX_NAME}."
        )
    try:
        # Before 3.1, pandas gets the last digit right only on request.
        exact = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}
        table = pd.read_csv(file, usecols=list(_SIGNALS.values()), **exact)
        return _Record(row["type"], _samples(table, row.get("starttime")), _number(row["capacity"]))
    except (OSError, ValueError) as error:
        raise damaged(file, error) from None


def _samples(data: Mapping[str, Any] | pd.DataFrame, start: Any) -> Samples:
    signals = np.stack([np.ravel(data[name]).astype(float) for name in _SIGNALS.values()])
    # The clock restarts in each record, so only the dates show the pauses between them.
    return Samples(**dict(zip(_SIGNALS, signals, strict=True)), date_s=_date_s(start) + signals[0])


def _date_s(start: Any) -> float:
    """Whole seconds since 1970, from MATLAB's date vector or its print-out; NaN if it is none."""
    parts = re.findall(r"[\d.]+(?:[eE][-+]?\d+)?", start) if isinstance(start, str) else start
    try:
        year, month, day, hour, minute, second = (int(float(part)) for part in parts)
        return datetime(year, month, day, hour, minute, tzinfo=UTC).timestamp() + second
    except (TypeError, ValueError, OverflowError):
        return np.nan


def _number(value: Any) -> float:
    """NaN for NASA's empty arrays, and for the complex numbers of failed impedance fits."""
    try:
        item = np.asarray(value).item()
        number = complex(item.replace(",", ".") if isinstance(item, str) else item)
    except (ValueError, TypeError):
        return np.nan
    return np.nan if number.imag else number.real


def _cell(cell_id: str, records: Iterable[_Record], source: Path) -> Cell:
    parts: list[Samples] = []
    charges: list[Samples] = []
    discharge_parts, capacities_ah = [], []
    resistance_ohm = np.nan
    for record in records:
        if record.samples is None:
            if 0 < record.resistance_ohm < _HIGHEST_OHM:
                resistance_ohm = record.resistance_ohm
        elif record.kind == "charge":
            # A second full charge means a discharge went unlogged: the first is not this cycle's.
            tops_up = _charged_ah(record.samples) < _TOP_UP_AH
            charges = [*(charges if tops_up else []), record.samples]
        else:
            logged_ohm = np.full(len(record.samples), resistance_ohm)
            parts += [*charges, replace(record.samples, resistance_ohm=logged_ohm)]
            charges = []
            discharge_parts.append(len(parts) - 1)
            capacities_ah.append(record.capacity_ah)
    if not discharge_parts:
        raise RulError(
            f"{source} holds no full cycle of {cell_id}: it has no discharge. Give a whole record."
        )
    trace = join(parts)
    return cell_from_spans(
        cell_id,
        trace,
        cycles_of_parts(trace, np.array(discharge_parts)),
        nominal_capacity_ah=NOMINAL_CAPACITY_AH,
        end_of_life_fraction=END_OF_LIFE_FRACTION,
        grid_v=GRID_V,
        capacity_ah=np.array(capacities_ah),
    )


def _charged_ah(samples: Samples) -> float:
    return float(np.nansum(samples.current_a[1:] * np.diff(samples.time_s))) / SECONDS_PER_HOUR
