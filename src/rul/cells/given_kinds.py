"""Kinds of cycle that the user gives, by option or by editing a cycle table."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rul.cells import columns
from rul.cells.cell import Cell
from rul.cells.judging.judgement import given_kinds
from rul.cells.kinds import KINDS, kind_named
from rul.errors import RulError
from rul.wording import listed

_RANGE = re.compile(r"(\d{1,15})(?:([-\u2013])(\d{0,15}))?")


class _Override(NamedTuple):
    text: str
    cell_id: str  # "" for every cell
    ranges: list[tuple[float, float]]
    kind: str


def with_given_kinds(cells: Sequence[Cell], kinds: Mapping[str, str]) -> list[Cell]:
    """The cells with kinds such as `{"1-3": "formation", "B7:60-74,90": "excursion"}`.

    A later entry overrules an earlier one. An assumed nominal capacity is assumed anew.
    """
    overrides = [_override(str(cycles), str(kind)) for cycles, kind in kinds.items()]
    names = [cell.cell_id for cell in cells]
    for override in overrides:
        if cells and override.cell_id and override.cell_id not in names:
            raise RulError(
                f"--kind {override.text}: there is no cell {override.cell_id}. "
                f"Name one of {listed(names, 5)}."
            )
        if cells and not any(_rows(cell, override).any() for cell in cells):
            raise RulError(f"--kind {override.text}: there is no such cycle. Check the numbers.")
    return [_overruled(cell, overrides) for cell in cells] if overrides else list(cells)


def _override(cycles: str, word: str) -> _Override:
    text, (cell_id, _, numbers) = f"{cycles}={word}", cycles.rpartition(":")
    if not (kind := kind_named(word)):
        raise RulError(f"--kind {text}: {word!r} is no kind. Choose from {', '.join(KINDS)}.")
    ranges = []
    for part in numbers.replace(" ", "").lower().split(","):
        match = _RANGE.fullmatch("0-" if part == "all" else part)
        if match:
            ranges.append((float(match[1]), float(match[3] or ("inf" if match[2] else match[1]))))
        if not match or ranges[-1][0] > ranges[-1][1]:
            raise RulError(
                f"--kind {text}: {part!r} names no cycles. "
                "Write them as 7, 1-3, 200- or all, joined by commas, after CELL: for one cell."
            )
    return _Override(text, cell_id.strip(), ranges, kind)


def _rows(cell: Cell, override: _Override) -> np.ndarray:
    rows = np.zeros(len(cell), dtype=bool)
    if override.cell_id in ("", cell.cell_id):
        for first, last in override.ranges:
            rows |= (cell.cycle_numbers >= first) & (cell.cycle_numbers <= last)
    return rows


def _overruled(cell: Cell, overrides: Sequence[_Override]) -> Cell:
    if not any(_rows(cell, override).any() for override in overrides):
        return cell
    words = given_kinds(cell.cycles)
    words = np.full(len(cell), "", dtype=object) if words is None else words
    for override in overrides:
        words[_rows(cell, override)] = override.kind
    table = cell.cycles.drop(columns=columns.FOUND_KIND, errors="ignore")
    cell = replace(cell, cycles=table.assign(**{columns.KIND: words}))
    return cell.with_first_capacity(cell.first_capacity.rated_ah) if cell.first_capacity else cell


def with_stored_kinds(cell: Cell) -> Cell:
    """The cell as `rul prepare` writes it: each cycle's kind is in its table, to be edited."""
    stored = {columns.KIND: cell.kinds, columns.FOUND_KIND: cell.judgement.found_kinds}
    table = cell.cycles
    if columns.KIND in table and columns.FOUND_KIND not in table:
        words = table[columns.KIND].dropna().astype(str).unique()
        if any(word and not kind_named(word) for word in words):
            table = table.rename(columns={columns.KIND: "own_kind"})  # it means something else
    return replace(cell, cycles=table.assign(**stored))
