"""CALCE's CS2 cells: a folder of Arbin workbooks each, or of their sheets saved as Parquet."""

import os
import re
import zipfile
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import fastexcel
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rul.cells import Cell
from rul.cycling.cycle_finding import find_cycles
from rul.cycling.ordering import Recording, in_time_order, natural_order
from rul.cycling.samples import cell_from_spans, require_full_cycle
from rul.cycling.trace import Samples, join
from rul.errors import RulError
from rul.readers.collecting import OnError, damaged, files_under, holds_only, reporting

NOMINAL_CAPACITY_AH = 1.1
GRID_V = (4.2, 2.7)
MAX_UNPACKED_FILE_BYTES = 2**29

_FILE_NAME = re.compile(r"(CS2_\d+)(_\d+){3}(?!\d).*\.(xlsx|parquet)", re.IGNORECASE)
_FOLDER_NAME = re.compile(r"CS2_\d+", re.IGNORECASE)
_DATE = "Date_Time"
_HEADERS = {
    "time_s": "Test_Time(s)",
    "voltage_v": "Voltage(V)",
    "current_a": "Current(A)",
    "cycle_index": "Cycle_Index",
    "resistance_ohm": "Internal_Resistance(Ohm)",
    "discharge_counter_ah": "Discharge_Capacity(Ah)",
    "charge_counter_ah": "Charge_Capacity(Ah)",
}
_COLUMNS = [_DATE, *_HEADERS.values()]
_READ_ERRORS = (
    fastexcel.FastExcelError,
    pa.ArrowException,
    zipfile.BadZipFile,
    OSError,
    ValueError,
)


def recognises(path: Path) -> bool:
    """True for files that have CALCE's names and, in the smallest that opens, CALCE's layout."""
    if not holds_only(path, belongs):
        return False
    for file in sorted(filter(belongs, files_under(path)), key=lambda f: f.stat().st_size)[:3]:
        try:
            _recording(file)
        except RulError:
            continue
        return True
    return False


def belongs(file: Path) -> bool:
    return _cell_id(file) is not None


def read(path: Path, *, on_error: OnError | None = None) -> list[Cell]:
    """The cells under `path`. A cell with a bad file is left out whole: its numbers would shift."""
    files_of_cell = defaultdict(list)
    for file in files_under(path):
        if (cell_id := _cell_id(file)) is not None:
            files_of_cell[cell_id].append(file)
    cells = []
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        for cell_id in sorted(files_of_cell, key=natural_order):
            files, recordings = files_of_cell[cell_id], []
            for file, reading in [(file, pool.submit(_recording, file)) for file in files]:
                with reporting(file, on_error):
                    try:
                        recordings.append(reading.result())
                    except RulError as error:
                        raise RulError(f"{error} Cell {cell_id} is not read without it.") from None
            if len(recordings) == len(files):
                source = files[0] if len(files) == 1 else files[0].parent
                with reporting(source, on_error):
                    cells.append(_cell(cell_id, recordings, source))
    return cells


def _cell_id(file: Path) -> str | None:
    if named := _FILE_NAME.fullmatch(file.name):
        return named[1].upper()
    folder = file.absolute().parent.name
    if file.suffix.lower() in (".xlsx", ".parquet") and _FOLDER_NAME.fullmatch(folder):
        return folder.upper()
    return None


def _cell(cell_id: str, recordings: list[Recording], source: Path) -> Cell:
    parts, notes = in_time_order(recordings)
    trace = join(parts)
    spans = find_cycles(trace)
    require_full_cycle(trace, spans, str(source))
    # The index restarts in each workbook, so the literature counts the discharges.
    spans = replace(spans, number=np.arange(1, len(spans.number) + 1))
    cell = cell_from_spans(
        cell_id, trace, spans, nominal_capacity_ah=NOMINAL_CAPACITY_AH, grid_v=GRID_V
    )
    return cell.with_notes(*notes)


def _recording(file: Path) -> Recording:
    try:
        table = _parquet(file) if file.suffix.lower() == ".parquet" else _workbook(file)
    except _READ_ERRORS as error:
        raise damaged(file, error) from None
    if table is None:
        raise _foreign(file, f"it has no table with the columns {', '.join(_COLUMNS)}")
    for header in _HEADERS.values():
        kind = table[header].type
        if table.num_rows and not (pa.types.is_floating(kind) or pa.types.is_integer(kind)):
            raise _foreign(file, f"its column {header} does not hold numbers")
    samples = Samples(
        **{name: table[h].cast(pa.float64()).to_numpy() for name, h in _HEADERS.items()}
    )
    dates = table[_DATE].drop_null()
    if len(samples) and not (len(dates) and pa.types.is_timestamp(dates.type)):
        raise _foreign(file, f"its column {_DATE} does not hold dates")
    started = pd.Timestamp(dates[0].as_py()).tz_localize(None) if len(dates) else None
    if started is not None:
        since_1970 = table[_DATE].to_numpy().astype("datetime64[s]") - np.datetime64(0, "s")
        samples = replace(samples, date_s=since_1970 / np.timedelta64(1, "s"))
    return Recording(file.name, samples, started)


def _parquet(file: Path) -> pa.Table | None:
    with pq.ParquetFile(file) as parquet:
        _check_size(file, parquet.metadata.num_rows * 8 * len(_COLUMNS))
        complete = set(_COLUMNS) <= set(parquet.schema_arrow.names)
        return parquet.read(_COLUMNS, use_threads=False) if complete else None


def _workbook(file: Path) -> pa.Table | None:
    with zipfile.ZipFile(file) as archive:
        _check_size(file, sum(member.file_size for member in archive.infolist()))
    workbook = fastexcel.read_excel(file)
    # Arbin goes on in a further Channel sheet when one is full.
    sheets = [
        workbook.load_sheet(
            name,
            use_columns=lambda column: column.name in _COLUMNS,
            schema_sample_rows=None,
            eager=True,
        )
        for name in workbook.sheet_names
        if name.startswith("Channel")
    ]
    tables = [pa.table(sheet) for sheet in sheets if sheet.num_columns == len(_COLUMNS)]
    return pa.concat_tables(tables, promote_options="permissive") if tables else None


def _check_size(file: Path, unpacked_bytes: int) -> None:
    if unpacked_bytes > MAX_UNPACKED_FILE_BYTES:
        raise _foreign(file, f"it unpacks to more than {MAX_UNPACKED_FILE_BYTES // 2**20} MiB")


def _foreign(file: Path, cause: str) -> RulError:
    return RulError(f"{file} is not as CALCE publishes it: {cause}. Use the original workbook.")
