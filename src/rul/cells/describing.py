"""What the kinds of cycle say of a cell, as notes and as stored columns."""

from rul.cells.cell import Cell


def with_life_notes(cell: Cell) -> Cell:
    return cell


def with_stored_kinds(cell: Cell) -> Cell:
    return cell
