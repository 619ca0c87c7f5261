"""Making a summary's cycle numbers whole and rising, without moving those that are."""

import numpy as np

from rul.cells import columns
from rul.cells.parquet import table_of
from rul.errors import RulError
from rul.readers.exports.pieces import Piece
from rul.tabular import Table
from rul.wording import counted

Rows = dict[str, np.ndarray]
LINE = "line"
_MAX_CYCLE = 10_000_000
_MAX_DUPLICATE_SHARE = 0.1  # more repeated numbers than this are not the cycler's doing
_MIN_ROWS_TO_COMPARE = 5
_MAX_SPEED_UP = 5
_MIN_JUMP_CYCLES = 10


def take(rows: Rows, which: np.ndarray) -> Rows:
    return {column: values[which] for column, values in rows.items()}


def numbered_piece(rows: Rows, name: str, table: Table) -> Piece:
    """`rows` are one cell's, in the order of the file, with the line that each came from."""
    notes = table.notes.copy()
    if (unnumbered := np.isnan(rows[columns.CYCLE])).any():
        notes.append(
            f"Left out: {counted(unnumbered.sum(), 'row')} without a cycle number, "
            f"the first in line {rows[LINE][unnumbered][0]}."
        )
        rows = take(rows, ~unnumbered)
    cycles = rows[columns.CYCLE]
    if (cycles % 1).any():  # points read off a figure may start just left of its axis
        cycles = np.where((cycles < 0) & (cycles > -0.02 * cycles.max()), 0, cycles)
        rows = rows | {columns.CYCLE: cycles}
    if (invalid := (cycles < 0) | (cycles > _MAX_CYCLE)).any():
        raise RulError(
            f"{table.source}: the cycle is {cycles[invalid][0]:g} in line "
            f"{rows[LINE][invalid][0]}. Give numbers from 0 to {_MAX_CYCLE:,}."
        )
    if (mistyped := _mistyped(rows)).any():
        evidence = "its date" if columns.DATE in rows else "the rows around it"
        notes += [
            f"Cycle {cycles[at]:g} in line {rows[LINE][at]} contradicts {evidence}, and was left "
            "out as mistyped. Correct it to use that row."
            for at in np.flatnonzero(mistyped)
        ]
        rows, cycles = take(rows, ~mistyped), cycles[~mistyped]
    is_fractional = (cycles % 1).any()
    # Equivalent full cycles may stand still, as they do through a rest or a pulse test.
    if not (np.diff(cycles) >= 0 if is_fractional else np.diff(cycles) > 0).all():
        rows = _in_order(rows, name, table.source, notes)
    if is_fractional:
        rows = _rounded(rows, notes)
    kept = {column: values for column, values in rows.items() if column != LINE}
    kept[columns.CYCLE] = kept[columns.CYCLE].astype(np.int64)
    if columns.TEST_TIME in kept and not _is_clock(kept[columns.TEST_TIME]):
        del kept[columns.TEST_TIME]
    return Piece(
        table.source, name, named_by_content=bool(name), cycles=table_of(kept), notes=notes
    )


def _mistyped(rows: Rows) -> np.ndarray:
    """Single cycle numbers that the order of the rows or their dates rule out, as 4000 for 400."""
    cycles = rows[columns.CYCLE]
    found, steps = np.zeros(len(cycles), dtype=bool), np.diff(cycles)
    if len(cycles) < _MIN_ROWS_TO_COMPARE or (steps.min() > 0 and steps[-1] <= 2 * steps[-2]):
        return found
    seconds = moments_s(rows)
    is_dated = seconds is not None and (np.diff(seconds) >= 0).all() and seconds[-2] > seconds[0]
    before, after = np.append(-1, cycles[:-1]), np.append(cycles[1:], np.inf)
    leaves_gap = after - before > np.median(steps)
    # A row that merely stands in the wrong place, or a restart, leaves no such gap.
    found = leaves_gap & (cycles > after) & (cycles > before)
    if seconds is not None and is_dated:
        too_low = leaves_gap & (cycles < before) & ~np.roll(found, 1)
        too_low[-1] &= cycles[-1] > cycles[0] + 1
        found |= too_low
        pace = (cycles[-2] - cycles[0]) / (seconds[-2] - seconds[0])
        waits_s = np.diff(seconds)
        usual_s = np.median(waits_s[waits_s > 0])
        possible = max(pace * max(waits_s[-1], usual_s), steps[:-1].max())
        is_soon = waits_s[-1] < 3 * usual_s  # after a long wait, the cycles may have been faster
        found[-1] |= is_soon and steps[-1] > max(_MAX_SPEED_UP * possible, _MIN_JUMP_CYCLES)
    else:
        found &= cycles > max(cycles[~found].max(initial=0), 0) + _MIN_JUMP_CYCLES
    is_rare = found.sum() <= max(1, _MAX_DUPLICATE_SHARE * len(cycles) / 5)
    return found & (is_rare and (np.diff(cycles[~found]) >= 0).all())


def moments_s(rows: Rows) -> np.ndarray | None:
    """Each row's date, else its test time."""
    if columns.DATE in rows:
        return (rows[columns.DATE] - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    return rows.get(columns.TEST_TIME)


def _is_clock(seconds: np.ndarray) -> bool:
    """A column called "time" may as well hold each cycle's duration."""
    steps_s = np.diff(seconds[~np.isnan(seconds)])
    return bool(steps_s.size and (steps_s >= 0).all() and (steps_s > 0).mean() > 0.5)


def _time_runs_on(rows: Rows) -> bool:
    moments = (rows[name] for name in (columns.TEST_TIME, columns.DATE) if name in rows)
    return any((values[1:] > values[:-1]).all() for values in moments)


def _in_order(rows: Rows, name: str, source: str, notes: list[str]) -> Rows:
    cycles = rows[columns.CYCLE]
    runs_on = _time_runs_on(rows)
    if not runs_on:
        pairs = cycles + 1j * np.nan_to_num(rows[columns.CAPACITY], nan=-1)
        firsts = np.sort(np.unique(pairs, return_index=True)[1])
        if repeats := len(pairs) - len(firsts):
            left_out = counted(repeats, "row that repeats", "rows that repeat")
            notes.append(f"Left out: {left_out} an earlier one.")
            rows, cycles = take(rows, firsts), cycles[firsts]
    falls = np.diff(cycles, prepend=cycles[0])
    if runs_on and (falls < 0).any() and len(np.unique(cycles)) < len(cycles) - 1:
        first = rows[LINE][falls < 0][0]
        notes.append(f"The cycle numbers restart in line {first} while time goes on; they run on.")
        rows = rows | {columns.CYCLE: cycles + np.cumsum(np.where(falls < 0, 1 - falls, 0))}
    order = np.argsort(rows[columns.CYCLE], kind="stable")
    rows = take(rows, order)
    twice = np.flatnonzero(np.diff(rows[columns.CYCLE]) == 0)
    if not twice.size:
        return rows
    apart = twice[np.abs(order[twice + 1] - order[twice]) > 1]
    if len(twice) > _MAX_DUPLICATE_SHARE * len(order) or (apart.size and not runs_on):
        at = (apart if apart.size else twice)[0]
        remedy = "or name the columns that tell the cells apart with --column cell=HEADER,HEADER"
        raise RulError(
            f"{source}: cycle {rows[columns.CYCLE][at]:g}{name and f' of cell {name}'} has two "
            f"capacities, in lines {rows[LINE][at]} and {rows[LINE][at + 1]}. "
            f"Give each cycle one row, {remedy}."
        )
    return _each_number_once(rows, twice, notes)


def _each_number_once(rows: Rows, twice: np.ndarray, notes: list[str]) -> Rows:
    """One of two rows takes a free number beside theirs; if there is none, the outlier goes."""
    cycles, capacity_ah = rows[columns.CYCLE].copy(), rows[columns.CAPACITY]
    kept = np.ones(len(cycles), dtype=bool)
    for at in twice:
        if at + 2 == len(cycles) or cycles[at + 2] > cycles[at] + 1:
            cycles[at + 1] = cycles[at] + 1
        elif kept[at] and cycles[at] - 1 > (cycles[at - 1] if at else 0):
            cycles[at] -= 1
        else:
            duplicates = np.flatnonzero(kept[: at + 1])[-1], at + 1
            around = np.nan_to_num(capacity_ah[max(at - 3, 0) : at + 5])
            off = np.abs(np.nan_to_num(capacity_ah[list(duplicates)]) - np.median(around))
            kept[duplicates[int(off[1] >= off[0])]] = False
    moved = cycles != rows[columns.CYCLE]
    for which, outcome in (
        (moved, "given the free number beside it"),
        (~kept, "left out, as the one less like its neighbours"),
    ):
        if which.any():
            notes.append(
                f"Where a cycle number stands twice, {counted(which.sum(), 'row was', 'rows were')}"
                f" {outcome}; the first is in line {rows[LINE][which][0]}."
            )
    return take(rows | {columns.CYCLE: cycles}, kept)


def _rounded(rows: Rows, notes: list[str]) -> Rows:
    """Equivalent full cycles. Of several rows at one whole number, the fullest discharge stays."""
    cycles = np.floor(rows[columns.CYCLE] + 0.5)
    order = np.lexsort((-np.nan_to_num(rows[columns.CAPACITY]), cycles))
    kept = order[np.diff(cycles[order], prepend=-1) > 0]
    note = "Its cycles have fractions, as equivalent full cycles do, and were rounded."
    if len(kept) < len(cycles):
        note += (
            " Where rows then share a number, the largest capacity stays; that leaves out "
            f"{counted(len(cycles) - len(kept), 'row')}."
        )
    notes.append(note)
    return take(rows | {columns.CYCLE: cycles}, kept)
