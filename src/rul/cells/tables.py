"""Cycle tables on disk: `cells.csv` and one Parquet file a cell."""

import hashlib
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import pandas as pd

from rul.cells.cell import Cell
from rul.cells.index import read_index, write_index
from rul.cells.parquet import read_cycles, write_cycles
from rul.errors import RulError
from rul.files import atomic_path

INDEX_NAME = "cells.csv"
_THREADS = 2  # Arrow encodes without the GIL; more threads only queue for it
_SAFE_NAME = re.compile(r"(?!(con|prn|aux|nul|com\d|lpt\d)(\.|$))\w[\w .,+=()#@-]{0,99}", re.I)


def index_path(folder: Path) -> Path:
    """Where `cells.csv` is, in whichever letter case it was saved."""
    spellings = (folder / name for name in (INDEX_NAME, "cells.CSV", "Cells.csv", "CELLS.CSV"))
    return next(filter(Path.is_file, spellings), folder / INDEX_NAME)


def is_cycle_tables(folder: Path) -> bool:
    """True if `folder` has a `cells.csv` that is an index, not a table of cycles by that name."""
    index = index_path(folder)
    if not index.is_file():
        return False
    if any(folder.glob("*.parquet")):
        return True
    with index.open("rb") as file:
        header = file.readline(4096)
    return b"nominal_capacity_ah" in header and not re.search(rb"(?i)cycle(?!.life)", header)


def read_cycle_tables(
    folder: Path, *, read_file: Callable[[Path], pd.DataFrame] = read_cycles
) -> list[Cell]:
    """The cells in the order of `cells.csv`."""
    entries = read_index(index_path(folder))
    return [_read_cell(folder / name, fields, read_file) for name, fields in entries]


def read_listed_files(folder: Path, names: Collection[str] | None) -> tuple[list[Cell], set[str]]:
    """The cells stored in the files named (None for all), and every name that the index lists."""
    entries = read_index(index_path(folder))
    cells = [
        _read_cell(folder / name, fields, read_cycles)
        for name, fields in entries
        if names is None or name in names
    ]
    return cells, {name for name, _ in entries}


def write_cycle_tables(cells: Sequence[Cell], folder: Path, *, inputs: Iterable[Path] = ()) -> None:
    """Write the cells, replacing tables that are there but none of the files in `inputs`.

    All is written before anything is replaced, so a full disk costs nothing. The index is renamed
    last, so a folder that has one is complete.
    """
    if not cells:
        raise RulError(f"{folder}: there are no cells to write. Give at least one.")
    names = _file_names([cell.cell_id for cell in cells])
    refuse_to_overwrite(inputs, (folder / name for name in (*names, INDEX_NAME)))
    with ExitStack() as renames:
        write_index(cells, names, renames.enter_context(atomic_path(folder / INDEX_NAME)))
        scratch = [renames.enter_context(atomic_path(folder / name)) for name in names]
        with ThreadPoolExecutor(_THREADS) as pool:
            list(pool.map(_write_cell, cells, scratch, (folder / name for name in names)))
        (folder / INDEX_NAME).unlink(missing_ok=True)


def refuse_to_overwrite(inputs: Iterable[Path], outputs: Iterable[Path]) -> None:
    targets = {path.resolve() for path in outputs}
    for path in inputs:
        if path.resolve() in targets:
            raise RulError(f"{path}: this input would be overwritten. Choose another --out.")


def _write_cell(cell: Cell, scratch: Path, target: Path) -> None:
    try:
        write_cycles(cell.cycles, scratch)
    except OSError as error:
        if error.errno:
            error.filename = str(target)
        raise


def _read_cell(
    path: Path, fields: dict[str, Any], read_file: Callable[[Path], pd.DataFrame]
) -> Cell:
    decomposed = path.with_name(unicodedata.normalize("NFD", path.name))  # as copied from a Mac
    try:
        path = decomposed if not path.is_file() and decomposed.is_file() else path
        found = path.is_file()
    except OSError:  # a name too long for the file system
        found = False
    if not found:
        raise RulError(
            f"{path}: no such file, though {INDEX_NAME} lists cell {fields['cell_id']}. "
            "Add the file or remove the row."
        )
    cycles = read_file(path)
    try:
        return Cell(cycles=cycles, **fields)
    except RulError as error:
        raise RulError(f"{path}: {error}") from None


def _file_names(cell_ids: Sequence[str]) -> list[str]:
    """`<cell_id>.parquet` where that is safe on every system, else a likeness with a hash."""
    cell_id, count = Counter(cell_ids).most_common(1)[0]
    if count > 1:
        raise RulError(f"{count} cells are called {cell_id}. Give each cell a name of its own.")
    spellings = Counter(cell_id.casefold() for cell_id in cell_ids)
    names = []
    # Under an ASCII locale, Python cannot name a file with an accent.
    any_letter = sys.getfilesystemencoding() == "utf-8"
    for cell_id in cell_ids:
        stem, encoded = cell_id, cell_id.encode(errors="replace")
        safe = _SAFE_NAME.fullmatch(stem) and len(encoded) <= 200 and (any_letter or stem.isascii())
        if not safe or spellings[stem.casefold()] > 1:
            likeness = re.sub(r"[^A-Za-z0-9]+", "_", cell_id).strip("_")[:40] or "cell"
            stem = f"{likeness}~{hashlib.sha256(encoded).hexdigest()[:10]}"
        names.append(f"{stem}.parquet")
    return names
