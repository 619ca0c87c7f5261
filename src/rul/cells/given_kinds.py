"""The user's word on the kinds of cycles."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rul.cells import columns
from rul.cells.cell import Cell
from rul.cells.judging.judgement import given_kinds
from rul.cells.kinds import KINDS, kind_named
from rul.cells.notes import ASSUMED_NOMINAL, with_assumed_nominal, with_life_notes
from rul.errors import RulError
from rul.wording import listed

_RANGE = re.compile(r"(\d{1,15})(?:([-\u2013])(\d{0,15}))?")


class _Ruling(NamedTuple):
    text: str
    cell_id: str  # "" for every cell
    ranges: list[tuple[float, float]]
    kind: str


def with_given_kinds(cells: Sequence[Cell], kinds: Mapping[str, str]) -> list[Cell]:
    """The cells with kinds such as `{"1-3": "formation", "B7:60-74,90": "excursion"}`.

    A later entry overrules an earlier one. An assumed nominal capacity is assumed anew.
    """
    rulings = [_ruling(str(cycles), str(kind)) for cycles, kind in kinds.items()]
    names = [cell.cell_id for cell in cells]
    for ruling in rulings:
        if cells and ruling.cell_id and ruling.cell_id not in names:
            raise RulError(
                f"--kind {ruling.text}: there is no cell {ruling.cell_id}. "
                f"Name one of {listed(names, 5)}."
            )
        if cells and not any(_rows(cell, ruling).any() for cell in cells):
            raise RulError(f"--kind {ruling.text}: there is no such cycle. Check the numbers.")
    return [_overruled(cell, rulings) for cell in cells] if rulings else list(cells)


def _ruling(cycles: str, word: str) -> _Ruling:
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
    return _Ruling(text, cell_id.strip(), ranges, kind)


def _rows(cell: Cell, ruling: _Ruling) -> np.ndarray:
    rows = np.zeros(len(cell), dtype=bool)
    if ruling.cell_id in ("", cell.cell_id):
        for first, last in ruling.ranges:
            rows |= (cell.cycle_numbers >= first) & (cell.cycle_numbers <= last)
    return rows


def _overruled(cell: Cell, rulings: Sequence[_Ruling]) -> Cell:
    if not any(_rows(cell, ruling).any() for ruling in rulings):
        return cell
    words = given_kinds(cell.cycles)
    words = np.full(len(cell), "", dtype=object) if words is None else words
    for ruling in rulings:
        words[_rows(cell, ruling)] = ruling.kind
    table = cell.cycles.drop(columns=columns.FOUND_KIND, errors="ignore")
    cell = replace(cell, cycles=table.assign(**{columns.KIND: words}))
    if any(note.startswith(ASSUMED_NOMINAL) for note in cell.notes):
        cell = with_assumed_nominal(cell)
    return with_life_notes(cell)
