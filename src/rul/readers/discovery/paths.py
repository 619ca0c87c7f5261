"""Finding the cells under any paths: cycle tables, the datasets, zips and users' own files."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from rul.cells import Cell
from rul.cells.given_kinds import with_given_kinds
from rul.cells.given_values import with_given_values, with_soh_basis
from rul.cells.status import stated_removal
from rul.errors import RulError
from rul.readers.discovery.outcome import Reading, Skipped
from rul.readers.discovery.search import Search
from rul.readers.exports.frames import Source
from rul.readers.exports.options import ReadOptions
from rul.readers.metadata.sheet import read_sheet

__all__ = ["Reading", "Skipped", "discover"]


def discover(
    paths: Iterable[Source],
    options: ReadOptions,
    *,
    like: Sequence[Source] = (),
    sheet: Source | None = None,
    kinds: Mapping[str, str] | None = None,
    soh_basis: str = "nominal",
    keep_going: bool = False,
    on_file: Callable[[Path], None] = lambda path: None,
    output: Path | None = None,
) -> Reading:
    """Read everything under `paths`.

    Args:
        like: paths of reference cells, which are read in the same way and kept apart.
        sheet: a table with a row a cell. Where it lies among the paths, it is not taken for data.
        kinds: kinds of cycle that overrule those found.
        keep_going: list a bad file under `skipped` instead of raising RulError.
        on_file: called with each file or folder as it is taken up.
        output: a folder that is passed over where it lies inside one of the paths.
    """
    paths = list(paths)
    if not paths or not all(map(_is_source, (*paths, *like))):
        raise RulError("a path is missing. Give a file, a folder, a zip or a DataFrame.")
    listing = None if sheet is None else read_sheet(sheet)
    sheet_path = listing.path if listing else None
    reading, groups = Reading(inputs=[sheet_path] if sheet_path else []), []
    for given in (paths, like):
        visited = {output.resolve()} if output else set()
        cells = Search(options, keep_going, on_file, visited, reading, sheet_path).given(given)
        values = options.nominal_capacity_ah, options.end_of_life_fraction
        groups.append([with_given_values(cell, *values) for cell in cells])
    if listing and groups[0]:
        groups = listing.describe(groups)
        reading.sheet_notes = [f"{listing.source}: {note}" for note in listing.notes]
    cells = [_marked_if_simulated(cell) for cells in groups for cell in cells]
    cells = with_given_kinds(cells, kinds or {}) if groups[0] else cells
    cells = [with_soh_basis(cell, soh_basis) for cell in cells]
    cells = [replace(cell, removed=True) if stated_removal(cell) else cell for cell in cells]
    reading.cells, reading.like = cells[: len(groups[0])], cells[len(groups[0]) :]
    return reading


def _marked_if_simulated(cell: Cell) -> Cell:
    """A column called simulated sets the attribute, so that every page says so."""
    key = next((key for key in cell.metadata if key.lower() == "simulated"), None)
    if key is None:
        return cell
    others = dict(cell.metadata)
    is_marked = str(others.pop(key)).lower() in ("true", "yes", "y", "1")
    return replace(cell, simulated=cell.simulated or is_marked, metadata=others)


def _is_source(given: object) -> bool:
    is_path = isinstance(given, str | os.PathLike) and bool(os.fspath(given))
    return is_path or isinstance(given, pd.DataFrame)
