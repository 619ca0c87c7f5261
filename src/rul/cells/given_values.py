"""A nominal capacity and an end-of-life fraction given for cells that came with their own."""

from dataclasses import replace

import numpy as np

from rul.cells import Cell, columns
from rul.cells.notes import ASSUMED_NOMINAL, with_life_notes

# The words by which a reader's notes tell that it had to assume the capacities' scale.
FROM_SOH = "no capacity; 100% was taken as"
WITHOUT_UNIT = "The capacity has no unit and was read in"
MOST_TIMES_NOMINAL = 30  # a capacity above this, without a unit, is in mAh
_OF_OLD_NOMINAL = ("% of nominal, which is implausible", "The nominal capacity of")


def with_given_values(cell: Cell, nominal_ah: float | None, fraction: float | None) -> Cell:
    """The cell with the user's values, where given, and a note on what they displace.

    A dataset's own cycle life outlasts another nominal capacity, but not another fraction.
    """
    given = cell
    if fraction is not None and fraction != cell.end_of_life_fraction:
        notes = cell.notes
        if cell.cycle_life is not None:
            notes += ("Its own cycle life is for another end-of-life fraction and is not used.",)
        cell = replace(cell, end_of_life_fraction=fraction, cycle_life=None, notes=notes)
    if nominal_ah is not None:
        cell = _with_nominal(cell, float(nominal_ah))
    return cell if cell is given else with_life_notes(cell)


def _with_nominal(cell: Cell, nominal_ah: float) -> Cell:
    notes = [note for note in cell.notes if not note.startswith(ASSUMED_NOMINAL)]
    was_assumed = len(notes) < len(cell.notes)
    if nominal_ah == cell.nominal_capacity_ah:
        return replace(cell, notes=tuple(notes)) if was_assumed else cell
    notes = [note for note in notes if not any(words in note for words in _OF_OLD_NOMINAL)]
    scale = 1.0
    for at, note in enumerate(notes):
        if FROM_SOH in note:
            scale, was_assumed = nominal_ah / cell.nominal_capacity_ah, True
            notes[at] = f"{note.partition(FROM_SOH)[0]}{FROM_SOH} {nominal_ah:g} Ah."
        elif (
            note.startswith(f"{WITHOUT_UNIT} Ah")
            and np.nanmedian(cell.capacity_ah) > MOST_TIMES_NOMINAL * nominal_ah
        ):
            scale, notes[at] = 1e-3, note.replace(" Ah", " mAh", 1)
    if not was_assumed:
        notes.append(
            f"The nominal capacity of {cell.nominal_capacity_ah:g} Ah was replaced by "
            f"{nominal_ah:g} Ah." + " Its own cycle life is kept." * (cell.cycle_life is not None)
        )
    cycles = cell.cycles
    if scale != 1:
        scaled = cycles.columns.intersection([columns.CAPACITY, columns.CHARGE_CAPACITY])
        cycles = cycles.assign(**{name: cycles[name] * scale for name in scaled})
    return replace(cell, nominal_capacity_ah=nominal_ah, cycles=cycles, notes=tuple(notes))
