"""The laboratory's own sheet, with a row a cell."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from rul.cells import Cell
from rul.cells.given_values import MOST_TIMES_NOMINAL, with_given_values
from rul.cells.notes import Topic, has_note
from rul.errors import RulError
from rul.readers.exports.frames import Source, table_of_frame
from rul.readers.exports.headers.aliases import squash
from rul.readers.exports.headers.fields import Fields, clean_name, header_score
from rul.readers.exports.options import ReadOptions
from rul.readers.exports.summaries.capacities import LARGEST_AH
from rul.readers.metadata.matching import pair_names
from rul.readers.metadata.sheet_rows import Row, read_rows, sheet_fields
from rul.tabular import read_tables
from rul.wording import counted, listed

_NAMES_SHOWN = 10


@dataclass
class Sheet:
    """It is read before the cells, so that a fault in it is reported at once."""

    source: str
    tables: list[tuple[Fields, list[Row]]]
    path: Path | None = None
    notes: list[str] = field(default_factory=list)

    def describe(self, groups: Sequence[Sequence[Cell]]) -> list[list[Cell]]:
        """The cells with the values of their rows. What does not match is added to `notes`.

        A row may describe one cell of each group. It wins over the files and options.
        """
        rows = self._rows_by_name([cell.cell_id for cells in groups for cell in cells])
        names, used, unlisted, described = list(rows), set(), [], []
        for cells in groups:
            pairs = pair_names([cell.cell_id for cell in cells], names)
            used |= set(pairs.values())
            unlisted += [cell.cell_id for at, cell in enumerate(cells) if at not in pairs]
            described.append(
                [
                    self._described(cell, rows[names[pairs[at]]])
                    if at in pairs
                    else cell.with_notes(f"{self._name} has no row for it.")
                    for at, cell in enumerate(cells)
                ]
            )
        if unused := [name for at, name in enumerate(names) if at not in used]:
            matching = counted(len(unused), "row matches", "rows match")
            self.notes.append(f"{matching} no cell that was read: {listed(unused, _NAMES_SHOWN)}.")
        if unlisted:
            lacking = counted(len(unlisted), "cell has", "cells have")
            self.notes.append(f"{lacking} no row: {listed(unlisted, _NAMES_SHOWN)}.")
        return described

    @property
    def _name(self) -> str:
        return self.path.name if self.path else self.source.capitalize()

    def _rows_by_name(self, cell_ids: Sequence[str]) -> dict[str, Row]:
        found: dict[str, Row] = {}
        for fields, rows in self.tables:
            at = _column_of_names(fields, list(dict.fromkeys(cell_ids)))
            if at is None:
                continue
            table = fields.table
            self.notes += dict.fromkeys(table.notes)
            for name, row in zip(map(clean_name, table.texts(at)), rows, strict=True):
                row.metadata.pop(clean_name(table.names[at]), None)
                if not name:
                    self.notes.append(f"Line {row.line} names no cell.")
                elif found.setdefault(name, row) is not row:
                    _merge(found[name], row, f"{table.source}: cell {name}")
        if not found:
            table = self.tables[0][0].table
            raise RulError(
                f"{self.source}: none of its columns ({listed(table.names, _NAMES_SHOWN)}) names "
                f"a cell that was read, such as {listed(cell_ids)}. Add a column called cell, "
                "with those names."
            )
        return found

    def _described(self, cell: Cell, row: Row) -> Cell:
        given, notes = row.attributes, []
        nominal_ah = given.get("nominal_capacity_ah")
        measured_ah = float(np.fmax.reduce(cell.capacity_ah))
        is_scaled = has_note(cell, Topic.FROM_SOH)
        if nominal_ah and row.lacks_unit:
            limit = LARGEST_AH if is_scaled else min(LARGEST_AH, MOST_TIMES_NOMINAL * measured_ah)
            if nominal_ah > limit:
                nominal_ah /= 1000
                notes.append(f"Its nominal capacity in {self._name} was read in mAh.")
        share = measured_ah / nominal_ah if nominal_ah and not is_scaled else 1
        lacks_unit = has_note(cell, Topic.UNITLESS_AH)
        if not (0.1 < share < 3 or (lacks_unit and 100 < share < 3000)):
            notes.append(
                f"Its largest capacity is {share:.0%} of the nominal one in {self._name}, which is "
                "implausible. Check that row and its unit."
            )
        fraction = given.get("end_of_life_fraction")
        if "cycle_life" in given:  # it is for the sheet's own fraction
            life = {"cycle_life": given["cycle_life"]}
            cell = replace(cell, end_of_life_fraction=fraction or cell.end_of_life_fraction, **life)
        cell = replace(
            cell,
            split=given.get("split", cell.split),
            metadata=_overlaid(cell.metadata, row.metadata),
            reading_notes=(*cell.reading_notes, *notes),
        )
        return with_given_values(cell, nominal_ah, fraction)


def read_sheet(given: Source) -> Sheet:
    path = None
    if isinstance(given, pd.DataFrame):
        source = "the DataFrame of cells"
        is_named = given.index.nlevels > 1 or given.index.name or given.index.dtype.kind in "iu"
        tables = [table_of_frame(given if is_named else given.rename_axis("name"), source)]
    else:
        path = Path(given).expanduser()
        source = str(path)
        if not path.is_file():
            raise RulError(f"{path}: no such file. Give a sheet with a row a cell.")
        try:
            tables = read_tables(path, partial(header_score, options=ReadOptions()), numeric=False)
        except OSError as error:
            raise RulError(f"{path}: {error.strerror}. Check its permissions.") from None
    if len(tables) > 1:  # a workbook may hold the cycles too
        tables = [table for table in tables if not _holds_cycles(Fields(table, ReadOptions()))]
    sheets = [sheet_fields(table) for table in tables if len(table)]
    if not sheets:
        raise RulError(f"{source}: it has no table with a row a cell. Give each cell one row.")
    return Sheet(source, [(fields, read_rows(fields)) for fields in sheets], path)


def _holds_cycles(fields: Fields) -> bool:
    if not any(quantity in fields for quantity in ("cycle", "current")):
        return False
    names = fields.table.categories(fields.at("cell"))[1] if "cell" in fields else []
    return 2 * len(names) <= len(fields.table) > 1


def _column_of_names(fields: Fields, cell_ids: Sequence[str]) -> int | None:
    """The column that names most cells. One whose header is "cell" needs only half as many."""
    table = fields.table
    claimed = [at for _, at in fields.claims.get("cell", ())]
    known = {at for name, claims in fields.claims.items() if name != "cell" for _, at in claims}
    best, most = None, 0.0
    for at in dict.fromkeys([*claimed, *range(len(table.names))]):
        names = [clean_name(text) for text in table.categories(at)[1]]
        if at in known or 2 * len(names) < len(table):
            continue
        count = len(pair_names(cell_ids, names))
        if (score := count * (2 if at in claimed else 1)) > most:
            best, most = at, score
        if 2 * count > min(len(cell_ids), len(table)) and at in claimed:
            break
    return best


def _merge(first: Row, second: Row, where: str) -> None:
    for own, other in ((first.attributes, second.attributes), (first.metadata, second.metadata)):
        for key, value in other.items():
            if own.setdefault(key, value) != value:
                raise RulError(
                    f"{where} has two values of {key}, in lines {first.line} and {second.line}. "
                    "Give each cell one row."
                )
    first.lacks_unit |= second.lacks_unit


def _overlaid(own: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """The sheet's "Design" displaces a file's "design"."""
    displaced = set(map(squash, given))
    return {key: value for key, value in own.items() if squash(key) not in displaced} | dict(given)
