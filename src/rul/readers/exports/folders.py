"""From files that lie side by side to their cells."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import pandas as pd

from rul.cells import Cell
from rul.errors import RulError
from rul.readers.collecting import OnError, reporting
from rul.readers.exports.assembly import assemble
from rul.readers.exports.cell_attributes import agree_on_metadata
from rul.readers.exports.files import file_stem, read_pieces
from rul.readers.exports.frames import table_of_frame
from rul.readers.exports.grouping import Group, common_stem, group_pieces
from rul.readers.exports.headers.fields import clean_name
from rul.readers.exports.options import ReadOptions
from rul.readers.exports.pickles.batteryml import is_pickle, read_pickled_cell
from rul.readers.exports.pieces import Piece
from rul.readers.exports.sheets import pieces_of_tables


def read_exports(
    files: Sequence[Path],
    folder_name: str,
    options: ReadOptions,
    *,
    in_folder: bool,
    on_error: OnError,
    on_file: Callable[[Path], None],
) -> list[Cell]:
    """`in_folder` tells that the files were given as a folder, not one by one."""
    unread: dict[str, list[Path]] = defaultdict(list)

    def read(batch: Iterable[Path]) -> list[Piece]:
        pieces = []
        for file in batch:
            on_file(file)
            try:
                pieces += _read_file(file, options)
            except RulError as error:
                unread[common_stem(file_stem(file))].append(file)
                on_error(file, error)
        return pieces

    cells, origins = [], []
    for name, pieces in _groups(files, read, folder_name, options.cell_per, in_folder):
        with reporting(Path(pieces[0].file), on_error):
            if len(pieces) > 1:
                agree_on_metadata(pieces)
            cell = assemble(name, pieces, options)
            lost = [
                f"{file.name} could not be read. If it is of this cell, cycles are missing."
                for file in (
                    chain(*unread.values()) if name == folder_name else unread.get(name, ())
                )
            ]
            cells.append(cell.with_notes(*lost))
            origins.append(Path(pieces[0].file))
    return _told_apart(cells, origins)


def read_frame(frame: pd.DataFrame, name: str, options: ReadOptions) -> list[Cell]:
    """`name` is for a cell that no column names."""
    source = f"the DataFrame{name.removeprefix('cell')}"
    pieces = pieces_of_tables([table_of_frame(frame, source)], source, name, options)
    return [assemble(piece.name, [piece], options) for piece in pieces]


def _told_apart(cells: Sequence[Cell], files: Sequence[Path]) -> list[Cell]:
    """Cells of one name get their file's: test.078 and test.079, or batch1/A and batch2/A."""
    counts = Counter(cell.cell_id for cell in cells)
    renamed = []
    for cell, file in zip(cells, files, strict=True):
        if counts[name := cell.cell_id] > 1:
            stem = file_stem(file)
            cell = replace(
                cell, cell_id=clean_name(file.name) if name == stem else f"{stem}/{name}"
            )
        renamed.append(cell)
    return renamed


def _read_file(file: Path, options: ReadOptions) -> list[Piece]:
    try:
        return [read_pickled_cell(file)] if is_pickle(file) else read_pieces(file, options)
    except OSError as error:
        raise RulError(f"{file}: {error.strerror or error}. Check its permissions.") from None


def _groups(
    files: Sequence[Path],
    read: Callable[[Iterable[Path]], list[Piece]],
    folder_name: str,
    cell_per: str | None,
    in_folder: bool,
) -> Iterator[Group]:
    # A pickle is a whole cell, and large: each is done with before the next is loaded.
    for file in filter(is_pickle, files):
        yield from ((piece.name, [piece]) for piece in read([file]))
    files = [file for file in files if not is_pickle(file)]
    if cell_per is None:
        batches = defaultdict(list)
        for file in files:
            batches[common_stem(file_stem(file))].append(file)
        yield from group_pieces(map(read, batches.values()), folder_name, in_folder=in_folder)
        return
    for batch in [files] if cell_per == "folder" else [[file] for file in files]:
        by_name = defaultdict(list)
        for piece in read(batch):
            by_name[folder_name if cell_per == "folder" else piece.name].append(piece)
        yield from by_name.items()
