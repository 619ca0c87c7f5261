"""What follows from the kinds of cycle: an assumed nominal capacity, notes and stored columns."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from rul.cells import columns, kinds
from rul.cells.cell import Cell
from rul.cells.judging.judgement import Judgement
from rul.wording import counted, listed

ASSUMED_NOMINAL = "No nominal capacity was given"

_UNKNOWN = "Its capacity cannot be known"
_CHECK_UPS = "It is cycled partially"
_LEFT_OUT = "SOH and the end of life leave out"
_DIP = "The capacity dips"
_OPEN_FALL = "The record ends in a sudden fall"
_LOW_START = "Its first comparable capacity is already"
_OPENINGS = (_UNKNOWN, _CHECK_UPS, _LEFT_OUT, _DIP, _OPEN_FALL, _LOW_START)
_FIRST_ROWS, _CONSTANT_ROWS = 5, 50


def with_assumed_nominal(cell: Cell) -> Cell:
    """The cell with the first capacity of the cycles that its life is judged on as its nominal."""
    judgement = Judgement(cell, np.nan, cell.end_of_life_fraction)
    rows = np.flatnonzero(judgement.comparable)[:_FIRST_ROWS]
    if len(rows):
        # A first cycle is often a little short, so it is held against the next few.
        first_ah = cell.capacity_ah[rows]
        row = rows[(first_ah > 0.95 * np.sort(first_ah)[len(rows) // 2]).argmax()]
    else:
        row = np.where(np.isfinite(cell.capacity_ah), cell.capacity_ah, 0).argmax()
    nominal_ah = float(f"{cell.capacity_ah[row]:.4g}")
    if not 0 < nominal_ah < np.inf:
        return cell
    note = (
        f"{ASSUMED_NOMINAL}: assumed {nominal_ah:g} Ah, the capacity of the "
        f"{'first sound' if len(rows) else 'largest'} cycle ({cell.cycle_numbers[row]})."
    )
    if len(cell) >= _CONSTANT_ROWS and np.ptp(cell.capacity_ah) < 1e-4 * nominal_ah:
        note += " Every cycle gives just that, so it may be a set charge and not the capacity."
    notes = (*(old for old in cell.notes if not old.startswith(ASSUMED_NOMINAL)), note)
    return cell.with_notes(notes, nominal_ah)


def with_life_notes(cell: Cell) -> Cell:
    """The cell with notes on what its life is judged on, in place of any such notes it had."""
    notes = (*(note for note in cell.notes if not note.startswith(_OPENINGS)), *_life_notes(cell))
    return cell if sorted(notes) == sorted(cell.notes) else cell.with_notes(notes)


def with_stored_kinds(cell: Cell) -> Cell:
    """The cell as `rul prepare` writes it: each cycle's kind is in its table, to be edited."""
    stored = {columns.KIND: cell.kinds, columns.FOUND_KIND: cell.judgement.found_kinds}
    table = cell.cycles
    if columns.KIND in table and columns.FOUND_KIND not in table:
        words = table[columns.KIND].dropna().astype(str).unique()
        if any(word and not kinds.kind_named(word) for word in words):
            table = table.rename(columns={columns.KIND: "own_kind"})  # it means something else
    return replace(with_life_notes(cell), cycles=table.assign(**stored))


def _life_notes(cell: Cell) -> Iterator[str]:
    if reason := cell.why_capacity_unknown:
        yield reason[0].upper() + reason[1:]
        return
    comparable, cycles = cell.comparable, cell.cycle_numbers
    low = cell.soh < cell.end_of_life_fraction
    if comparable.any() and low[comparable.argmax()] and cell.cycle_life is None:
        yield f"{_LOW_START} under the end-of-life threshold. Check the nominal capacity."
    dips = list(cell.crossings.dips) if cell.cycle_life is None else []
    if not comparable.all() and (left_out := ~comparable & (cell.kinds != kinds.FAULTY)).any():
        partial = cell.kinds == kinds.PARTIAL
        if partial.sum() > comparable.sum() > 0:
            left_out &= ~partial
            yield (
                f"{_CHECK_UPS} ({counted(partial.sum(), 'cycle')}), so SOH and the end of life "
                f"are judged on {counted(comparable.sum(), 'check-up')}."
            )
        # A quality flag has told of these already.
        left_out &= ~(cell.faulty & np.isin(cell.kinds, (kinds.OPENING, kinds.STOPPED)))
        if named := [
            f"{kind} ({_spans(cycles, left_out & (cell.kinds == kind))})"
            for kind in dict.fromkeys(cell.kinds[left_out])
        ]:
            yield f"{_LEFT_OUT}: {', '.join(named)}. --kind CYCLES=KIND overrules this."
        life = cell.end_of_life or np.inf
        for start, stop in _runs(low & (cell.kinds == kinds.EXCURSION) & (cycles < life)):
            if (comparable[stop:] & ~low[stop:]).any():
                dips += [(cycles[start], cycles[stop - 1])] * (stop - start > 2)
            elif stop == len(cell):
                yield (
                    f"{_OPEN_FALL} under the threshold, from cycle {cycles[start]}. "
                    "It has not lasted long enough to end the cell's life."
                )
    if dips:
        spans = [f"{first}-{last}" if last > first else f"{first}" for first, last in sorted(dips)]
        yield (
            f"{_DIP} under the end-of-life threshold and recovers (cycles {listed(spans)}). "
            "That does not end the cell's life."
        )


def _runs(mask: np.ndarray) -> list[list[int]]:
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False))
    return edges.reshape(-1, 2).tolist()


def _spans(cycles: np.ndarray, mask: np.ndarray) -> str:
    return listed(
        [
            f"{cycles[start]}-{cycles[stop - 1]}" if stop > start + 1 else f"{cycles[start]}"
            for start, stop in _runs(mask)
        ]
    )
