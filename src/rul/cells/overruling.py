"""The user's word on the kinds of cycles."""

from collections.abc import Mapping, Sequence

from rul.cells.cell import Cell
from rul.errors import RulError


def with_given_kinds(cells: Sequence[Cell], kinds: Mapping[str, str]) -> list[Cell]:
    if kinds:
        raise RulError("kinds of cycle cannot be given yet.")
    return list(cells)
