"""From files to cells: the public datasets, cycler exports and tables of cycles."""

import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rul.cells import Cell

__all__ = ["read_cells"]


def read_cells(
    paths: str | os.PathLike[str] | Iterable[str | os.PathLike[str]],
    *,
    nominal_capacity_ah: float | None = None,
    end_of_life_fraction: float | None = None,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, str] | None = None,
    cell_per: str | None = None,
) -> list["Cell"]:
    """Read files, folders or zips of any supported format. What was assumed is in `Cell.notes`.

    Args:
        nominal_capacity_ah: for all cells. By default the files' own, else the capacity of each
            cell's first sound cycle.
        end_of_life_fraction: the share of nominal capacity at which life ends. By default the
            files' own, else 0.8.
        columns: headers that rul does not know, by quantity: `{"current": "Strom Kanal 1"}`.
        units: units that the headers lack or get wrong, by quantity: `{"current": "mA"}`.
        cell_per: "file" or "folder", to say which files make up a cell instead of having that
            worked out.

    Raises:
        RulError: at the first file that cannot be read.
    """
    from rul.readers.discovery.paths import discover
    from rul.readers.exports.options import ReadOptions

    options = ReadOptions(
        nominal_capacity_ah, end_of_life_fraction, dict(columns or {}), dict(units or {}), cell_per
    )
    return discover([paths] if isinstance(paths, str | os.PathLike) else paths, options).cells
