"""From files to cells: the public datasets, cycler exports and tables of cycles."""

import logging
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rul.cells import Cell
    from rul.readers.exports.frames import Source

__all__ = ["read_cells"]


def read_cells(
    paths: "Source | Iterable[Source]",
    *,
    nominal_capacity_ah: float | None = None,
    end_of_life_fraction: float | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    cell_per: str | None = None,
    cells: "Source | None" = None,
    kinds: Mapping[str, str] | None = None,
    soh_basis: str = "nominal",
) -> list["Cell"]:
    """Read files, folders, zips or DataFrames. What was assumed is in `Cell.notes`.

    A DataFrame holds what a file would: samples or a row a cycle, of one cell or many.

    Args:
        nominal_capacity_ah: for all cells. By default the files' own, else it is assumed from
            each cell's first cycles.
        end_of_life_fraction: the share of nominal capacity at which life ends. By default the
            files' own, else 0.8.
        columns: headers that rul does not know, by quantity: `{"current": "Strom Kanal 1"}`.
            Commas separate several for "capacity" or "cell", and "#3" is the third column.
        units: units that the headers lack or get wrong, by quantity: `{"current": "mA"}`.
        cell_per: "sheet", "file" or "folder": what makes up a cell. By default it is worked out.
        cells: a sheet with a row a cell. Its values win over the files' and the other arguments',
            and its columns become `Cell.metadata`. Rows that match no cell are logged as a warning.
        kinds: kinds of cycle, in place of those that are found: `{"1-3": "formation"}`.
        soh_basis: "first" to take each cell's first full discharge as 100% SOH, even where a
            nominal capacity is stated.

    Raises:
        RulError: at the first file that cannot be read.
    """
    import pandas as pd

    from rul.readers.discovery.paths import discover
    from rul.readers.exports.options import ReadOptions

    options = ReadOptions(
        nominal_capacity_ah, end_of_life_fraction, dict(columns or {}), dict(units or {}), cell_per
    )
    given = [paths] if isinstance(paths, str | os.PathLike | pd.DataFrame) else paths
    reading = discover(given, options, sheet=cells, kinds=kinds, soh_basis=soh_basis)
    for note in reading.sheet_notes:
        logging.getLogger(__name__).warning("%s", note)
    return reading.cells
