"""One entry of the cache: cycle tables whose curves lie apart, in one file that can be mapped."""

import json
import mmap
import os
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rul.cells import Cell, columns
from rul.cells.curve_layout import rows_of
from rul.cells.parquet import read_columns, table_of
from rul.cells.tables import read_cycle_tables, write_cycle_tables

# A mapping holds a file open, and a process may have few; less is read in a few milliseconds.
_MAP_FROM_BYTES = 2**25
_CURVES_NAME = "curves.f32"
_SEAL_NAME = "seal.json"
_VALUE = np.dtype("<f4")
# In place of a curve column: where each row starts in the file of curves, or -1.
_STARTS = "__starts__:"


class Draft:
    """Cells taken in one by one, so that only one cell's curves are in memory at a time.

    If the disk fails, the remaining cells stay in memory and `seal` raises the error.
    """

    def __init__(self, folder: Path, cells: Iterable[Cell]) -> None:
        self._cells: list[Cell] = []
        self._stored_values = 0
        self._error: OSError | None = None
        for cell in cells:
            try:
                self._cells.append(cell if self._error else self._without_curves(cell, folder))
            except OSError as error:
                self._error = error
                self._cells.append(cell)

    def __len__(self) -> int:
        return len(self._cells)

    def seal(self, folder: Path) -> None:
        """Complete the entry, for `read_entry`."""
        if self._error:
            raise self._error
        write_cycle_tables(self._cells, folder)
        if self._stored_values * _VALUE.itemsize >= _MAP_FROM_BYTES:
            with (folder / _CURVES_NAME).open("ab") as file:
                os.fsync(file.fileno())  # its time is trusted, even after a power cut
        seal = {file.name: [*_stamp(file), _checksum(file)] for file in folder.iterdir()}
        (folder / _SEAL_NAME).write_text(json.dumps(seal), encoding="utf-8")

    def cells(self, folder: Path) -> list[Cell]:
        """The cells whole again. `folder` is where the draft is now."""
        values = _values(folder / _CURVES_NAME) if self._stored_values else np.empty(0, _VALUE)
        return [
            replace(cell, cycles=_with_curves(_arrays(cell.cycles), values)) for cell in self._cells
        ]

    def _without_curves(self, cell: Cell, folder: Path) -> Cell:
        folder.mkdir(parents=True, exist_ok=True)
        table, at = {}, self._stored_values
        with (folder / _CURVES_NAME).open("ab") as file:
            for name in cell.cycles:
                if name not in columns.CURVES:
                    table[name] = cell.cycles[name]
                    continue
                present = cell.present(name)
                block = cell.curves(name, present).astype(_VALUE, copy=False)
                file.write(block.ravel().data)
                starts = np.where(present, at + (present.cumsum() - 1) * block.shape[1], -1)
                table[f"{_STARTS}{name}:{block.shape[1]}"] = starts
                at += block.size
        self._stored_values = at
        return replace(cell, cycles=pd.DataFrame(table))


def read_entry(folder: Path) -> list[Cell]:
    """Raises ValueError, OSError or RulError if the entry is not as it was sealed."""
    seal = json.loads((folder / _SEAL_NAME).read_text(encoding="utf-8"))
    if not isinstance(seal, dict) or not seal:
        raise ValueError("the seal lists no files")
    for name, sealed in seal.items():
        size, modified_ns = _stamp(folder / name)
        untouched = size >= _MAP_FROM_BYTES and sealed[:2] == [size, modified_ns]
        if not untouched and sealed[::2] != [size, _checksum(folder / name)]:
            raise ValueError(f"{name} has changed")
    values = _values(folder / _CURVES_NAME)
    return read_cycle_tables(
        folder, read_file=lambda file: _with_curves(read_columns(file), values)
    )


def _arrays(table: pd.DataFrame) -> dict[str, Any]:
    return {
        str(name): column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
        for name, column in table.items()
    }


def _stamp(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_size, status.st_mtime_ns


def _checksum(file: Path) -> int:
    checksum = 0
    with file.open("rb") as opened:
        while piece := opened.read(2**20):
            checksum = zlib.crc32(piece, checksum)
    return checksum


def _values(file: Path) -> np.ndarray:
    with file.open("rb") as opened:
        size = os.fstat(opened.fileno()).st_size
        if size < _MAP_FROM_BYTES:
            return np.frombuffer(opened.read(), _VALUE, size // _VALUE.itemsize)
        mapped = mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_READ)
    return np.frombuffer(mapped, _VALUE, size // _VALUE.itemsize)


def _with_curves(arrays: Mapping[str, Any], values: np.ndarray) -> pd.DataFrame:
    table = {}
    for header, array in arrays.items():
        if not header.startswith(_STARTS):
            table[header] = array
            continue
        name, points = header.removeprefix(_STARTS).split(":")
        present = array >= 0
        shape = (int(present.sum()), int(points))
        block = values[array[present.argmax()] :][: shape[0] * shape[1]].reshape(shape)
        table[name] = rows_of(block, present)
    return table_of(table)
