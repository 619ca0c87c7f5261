"""A nominal capacity, an end-of-life fraction and a basis of SOH, given after a cell was read."""

from dataclasses import replace

import numpy as np

from rul.cells import Cell, columns
from rul.cells.notes import Note, Topic, has_note, topic_of
from rul.errors import RulError

SOC_INTERVAL = "SOC_interval"  # BatteryLife's key for the range of charge that a cell cycles over
MOST_TIMES_NOMINAL = 30  # a capacity above this, without a unit, is in mAh


def with_given_values(cell: Cell, nominal_ah: float | None, fraction: float | None) -> Cell:
    """The cell with the user's values, where given, and a note on what they displace.

    A dataset's own cycle life outlasts another nominal capacity, but not another fraction.
    """
    if fraction is not None and fraction != cell.end_of_life_fraction:
        cell = replace(_without_label(cell), end_of_life_fraction=fraction)
    return cell if nominal_ah is None else _with_nominal(cell, float(nominal_ah))


def with_soh_basis(cell: Cell, basis: str) -> Cell:
    """With the basis "first", the cell's first full capacity takes the place of the nominal one."""
    if basis not in ("nominal", "first"):
        raise RulError(f"soh_basis is {basis!r}. Give 'nominal' or 'first'.")
    if basis == "nominal" or cell.first_capacity:
        return cell
    return _without_label(cell).with_first_capacity(cell.nominal_capacity_ah)


def with_soc_window(cell: Cell) -> Cell:
    """A cell that is stated to cycle over a part of its charge is judged against that part.

    Not if it has full check-ups, which are better, or draws a set charge, which shows no fade.
    """
    depth, soh = _depth(cell), cell.soh[cell.soh > 0]
    if depth == 1 or cell.first_capacity or len(soh) < 2:
        return cell
    if np.count_nonzero(soh > (1 + depth) / 2) > 1 or np.ptp(soh) < 1e-3:
        return cell
    text = f"It is cycled over {depth:.0%} of its charge ({SOC_INTERVAL}), so SOH is relative to "
    cell = cell.with_notes(Note.on(Topic.SOC_WINDOW, text + "that share of the rated capacity."))
    return replace(cell, nominal_capacity_ah=round(depth * cell.nominal_capacity_ah, 9))


def _depth(cell: Cell) -> float:
    match cell.metadata.get(SOC_INTERVAL):
        case [int() | float() as low, int() | float() as high] if low != high:
            return min(abs(high - low) / (100 if max(low, high) > 1 else 1), 1)
    return 1


def _without_label(cell: Cell) -> Cell:
    if cell.cycle_life is None:
        return cell
    note = "Its own cycle life is for another end-of-life threshold and is not used."
    return replace(cell.with_notes(note), cycle_life=None)


def _with_nominal(cell: Cell, nominal_ah: float) -> Cell:
    own_ah = cell.nominal_capacity_ah
    if nominal_ah != own_ah and has_note(cell, Topic.SOC_WINDOW):
        nominal_ah = round(nominal_ah * _depth(cell), 9)
    if nominal_ah == own_ah:
        return replace(cell, first_capacity=None) if cell.first_capacity else cell
    outdated, added, scale = {Topic.REPLACED_NOMINAL}, [], 1.0
    if has_note(cell, Topic.FROM_SOH):
        scale = nominal_ah / own_ah
    elif has_note(cell, Topic.UNITLESS_AH) and (
        np.nanmedian(cell.capacity_ah) > MOST_TIMES_NOMINAL * nominal_ah
    ):
        scale, outdated, added = 1e-3, {*outdated, Topic.UNITLESS_AH}, [unitless_note("mAh")]
    if not (cell.first_capacity or has_note(cell, Topic.FROM_SOH)):
        text = f"The nominal capacity of {own_ah:g} Ah was replaced by {nominal_ah:g} Ah."
        kept = " Its own cycle life is kept." * (cell.cycle_life is not None)
        added.append(Note.on(Topic.REPLACED_NOMINAL, text + kept))
    cycles = cell.cycles
    if scale != 1:
        scaled = cycles.columns.intersection([columns.CAPACITY, columns.CHARGE_CAPACITY])
        cycles = cycles.assign(**{name: cycles[name] * scale for name in scaled})
    notes = (*(note for note in cell.reading_notes if topic_of(note) not in outdated), *added)
    return replace(cell, nominal_capacity_ah=nominal_ah, cycles=cycles, reading_notes=notes)


def unitless_note(unit: str) -> str:
    text = (
        f"The capacity has no unit and was read in {unit}. "
        "If that is wrong, give --unit capacity=UNIT."
    )
    return Note.on(Topic.UNITLESS_AH, text) if unit == "Ah" else text
