"""A nominal capacity and an end-of-life fraction given for cells that came with their own."""

from dataclasses import replace

from rul.cells import Cell

# The words by which a reader's notes tell that it had to assume the capacities' scale.
FROM_SOH = "no capacity; 100% was taken as"
WITHOUT_UNIT = "The capacity has no unit and was read in"


def with_given_values(cell: Cell, nominal_ah: float | None, fraction: float | None) -> Cell:
    """The cell with the user's values, where given, and a note on what they displace.

    A dataset's own cycle life outlasts another nominal capacity, but not another fraction.
    """
    if fraction is not None and fraction != cell.end_of_life_fraction:
        notes = cell.notes
        if cell.cycle_life is not None:
            notes += ("Its own cycle life is for another end-of-life fraction and is not used.",)
        cell = replace(cell, end_of_life_fraction=fraction, cycle_life=None, notes=notes)
    if nominal_ah is not None:
        notes = tuple(note for note in cell.notes if not note.startswith("No nominal capacity"))
        if nominal_ah != cell.nominal_capacity_ah:
            notes += (
                f"The nominal capacity of {cell.nominal_capacity_ah:g} Ah was replaced by "
                f"{nominal_ah:g} Ah."
                + " Its own cycle life is kept."
                * (cell.cycle_life is not None),
            )
        cell = replace(cell, nominal_capacity_ah=float(nominal_ah), notes=notes)
    return cell
