"""Keeping what the user has added to a cells.csv when its cells are prepared again."""

import shutil
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from rul.cells import Cell
from rul.cells.index import read_index
from rul.cells.judging.end_of_life import DEFAULT_END_OF_LIFE_FRACTION
from rul.errors import RulError
from rul.files import atomic_path
from rul.wording import listed


class EarlierIndex:
    """The cells.csv that is about to be replaced, if there is one."""

    def __init__(self, path: Path) -> None:
        self._path = path
        try:
            entries = read_index(path) if path.is_file() else []
        except RulError as error:
            raise RulError(
                f"{error} Preparing would overwrite this file; if it is not from rul, choose "
                "another --out."
            ) from None
        self._rows = {fields["cell_id"]: fields for _, fields in entries}

    def carry_over(self, cells: Sequence[Cell]) -> tuple[list[Cell], list[str]]:
        """The cells with the split, life and columns that only the old index has; and notes.

        If the new index will still lack something of the old one, that is copied aside.
        """
        carried = []
        names: dict[str, None] = {}
        for cell in cells:
            added = _only_in(self._rows.get(cell.cell_id, {}), cell)
            metadata = added.pop("metadata", {})
            names |= dict.fromkeys([*added, *metadata])
            if added or metadata:
                cell = replace(cell, **added, metadata={**cell.metadata, **metadata})
            carried.append(cell)
        notes = []
        if names:
            notes.append(f"kept from the earlier {self._path.name}: {listed(list(names), 10)}.")
        by_id = {cell.cell_id: cell for cell in carried}
        if lost := [name for name, row in self._rows.items() if _is_lost(row, by_id.get(name))]:
            notes.append(
                f"the earlier {self._path.name} had other values for {listed(lost)}, and was "
                f"saved as {self._copy_aside().name}."
            )
        return carried, notes

    def _copy_aside(self) -> Path:
        copy, number = self._path.with_name(f"{self._path.name}.bak"), 1
        while copy.exists():
            number += 1
            copy = copy.with_suffix(f".bak{number}")
        with atomic_path(copy) as scratch:
            shutil.copyfile(self._path, scratch)
        return copy


def _only_in(row: Mapping[str, Any], cell: Cell) -> dict[str, Any]:
    added = {}
    if row.get("split") is not None and cell.split is None:
        added["split"] = row["split"]
    fraction = row.get("end_of_life_fraction", DEFAULT_END_OF_LIFE_FRACTION)
    same_end = fraction == cell.end_of_life_fraction
    if row.get("cycle_life") is not None and cell.cycle_life is None and same_end:
        added["cycle_life"] = row["cycle_life"]
    own = row.get("metadata", {})
    return added | {"metadata": {key: own[key] for key in own if key not in cell.metadata}}


def _is_lost(row: Mapping[str, Any], cell: Cell | None) -> bool:
    stated = {name: row[name] for name in ("split", "cycle_life") if row[name] is not None}
    if cell is None:
        return bool(stated or row["metadata"])
    # An assumed value is no loss, but one typed over it is.
    first = row["first_capacity"]
    if not first or first.capacity_ah != row["nominal_capacity_ah"]:
        stated["nominal_capacity_ah"] = row["nominal_capacity_ah"]
    if row.get("end_of_life_fraction") not in (None, DEFAULT_END_OF_LIFE_FRACTION):
        stated["end_of_life_fraction"] = row["end_of_life_fraction"]
    return any(getattr(cell, name) != value for name, value in stated.items()) or any(
        cell.metadata[key] != value for key, value in row["metadata"].items()
    )
