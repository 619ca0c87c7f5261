"""From the pieces of one cell to the cell."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import PurePath

import numpy as np
import pandas as pd

from rul.cells import Cell, columns
from rul.cells.end_of_life import DEFAULT_END_OF_LIFE_FRACTION
from rul.cycling.flags import RECENT_CYCLES, SENSOR_SPIKE, STUB
from rul.cycling.ordering import Recording, in_time_order, natural_order
from rul.cycling.plausibility import implausible_values
from rul.cycling.samples import cell_from_samples
from rul.errors import RulError
from rul.readers.exports.grouping import date_ranges
from rul.readers.exports.options import ReadOptions
from rul.readers.exports.pieces import Piece

NO_CAPACITY = "no capacity"
SUDDEN_DROP = "sudden drop"  # an unfinished charge or a cut-short discharge; samples would tell
_NAMES_SHOWN = 5


def assemble(name: str, pieces: Sequence[Piece], options: ReadOptions) -> Cell:
    """Samples are used where there are any, since they say more than a summary of them."""
    pieces = [piece for piece in pieces if piece.samples is not None] or pieces
    build = _from_cycles if pieces[0].samples is None else _from_samples
    cell = build(name, pieces, options)
    notes = []
    if len(pieces) > 1:
        names = ", ".join(_short(piece) for piece in pieces[:_NAMES_SHOWN])
        notes.append(
            f"{len(pieces)} files or sheets were read as one cell ({names}"
            f"{', ...' * (len(pieces) > _NAMES_SHOWN)})."
            + " If they are different cells, give --cell-per file."
            * (options.cell_per is None)
        )
    for note in dict.fromkeys(note for piece in pieces for note in piece.notes):
        holders = [piece for piece in pieces if note in piece.notes]
        notes.append(note if len(holders) == len(pieces) else f"{_short(holders[0])}: {note}")
    return replace(cell, notes=(*notes, *cell.notes))


def flag_capacities(cycles: np.ndarray, capacity_ah: np.ndarray) -> np.ndarray:
    """Flags from the capacity alone. A cycle is judged against those before it only."""
    recent = pd.Series(np.where(capacity_ah > 0, capacity_ah, np.nan))
    usual_ah = recent.rolling(RECENT_CYCLES, min_periods=1).median().shift().to_numpy()
    step_ah = recent.diff().abs().rolling(4 * RECENT_CYCLES, min_periods=3).median().shift()
    # Between sparse check-ups a cell may lose much, and a noisy record is allowed its noise.
    gap = np.diff(cycles, prepend=cycles[0])
    allowed_ah = np.maximum(np.where(gap > 5, 0.3, 0.05) * usual_ah, 8 * step_ah.to_numpy())
    return np.select(
        [
            np.isnan(capacity_ah),
            (capacity_ah <= 0) | (capacity_ah < 0.1 * usual_ah),
            (capacity_ah < usual_ah - allowed_ah) | (capacity_ah < 0.5 * usual_ah),
            capacity_ah > usual_ah + np.maximum(allowed_ah, 0.15 * usual_ah),
        ],
        [NO_CAPACITY, STUB, SUDDEN_DROP, SENSOR_SPIKE],
        "",
    )


def _short(piece: Piece) -> str:
    return PurePath(piece.source).name


def _from_samples(name: str, pieces: Sequence[Piece], options: ReadOptions) -> Cell:
    starts = [first for first, _ in date_ranges(pieces)]
    by_name = sorted(range(len(pieces)), key=lambda at: natural_order(pieces[at].source))
    recordings = []
    for rank, at in enumerate(by_name):
        # The microseconds put files of one date in order of name.
        started = datetime(1970, 1, 1) + timedelta(0, starts[at], rank) if starts else None
        if (samples := pieces[at].samples) is not None:
            recordings.append(Recording(_short(pieces[at]), samples, started))
    parts, notes = in_time_order(recordings)
    source = pieces[0].source if len(pieces) == 1 else f"{pieces[0].source} with its other parts"
    cell = cell_from_samples(
        name,
        parts,
        source=f"{source}, cell {name}," if pieces[0].named_by_content else source,
        nominal_capacity_ah=options.nominal_capacity_ah,
        end_of_life_fraction=options.end_of_life_fraction or DEFAULT_END_OF_LIFE_FRACTION,
    )
    return replace(cell, notes=(*notes, *cell.notes))


def _from_cycles(name: str, pieces: Sequence[Piece], options: ReadOptions) -> Cell:
    notes: list[str] = []
    table = _joined_cycles(pieces, notes)
    cycles, capacity_ah = table[columns.CYCLE].to_numpy(), table[columns.CAPACITY].to_numpy()
    if not (capacity_ah > 0).any():
        raise RulError(
            f"{pieces[0].source}: cell {name} has no capacity above zero. "
            "Give at least one full cycle."
        )
    if _accumulates(capacity_ah):
        for column in table.columns.intersection([columns.CAPACITY, columns.CHARGE_CAPACITY]):
            table[column] = np.diff(table[column], prepend=0)
        capacity_ah = table[columns.CAPACITY].to_numpy()
        notes.append("The capacity is a running total; each cycle's share of it was taken.")
    flags = flag_capacities(cycles, capacity_ah)
    own_flags = table[columns.FLAG].fillna("") if columns.FLAG in table else ""
    table[columns.FLAG] = np.where(own_flags != "", own_flags, flags)
    if (missing := np.isnan(capacity_ah)).any():
        notes.append(
            f"{missing.sum()} cycle(s) have no capacity, the first being {cycles[missing][0]}."
        )

    facts = {fact: value for piece in pieces for fact, value in piece.facts.items()}
    nominal_ah = options.nominal_capacity_ah or facts.get("nominal_capacity_ah")
    if nominal_ah is None:
        row = _first_full_row(capacity_ah)
        nominal_ah = float(f"{capacity_ah[row]:.4g}")
        notes.append(
            f"No nominal capacity was given: assumed {nominal_ah:g} Ah, the capacity of the "
            f"first sound cycle ({cycles[row]})."
        )
    try:
        cell = Cell(
            cell_id=name,
            cycles=table,
            end_of_life_fraction=options.end_of_life_fraction or DEFAULT_END_OF_LIFE_FRACTION,
            nominal_capacity_ah=float(nominal_ah),
            cycle_life=facts.get("cycle_life"),
            split=facts.get("split"),
        )
    except RulError as error:
        raise RulError(f"{pieces[0].source}: {error}") from None
    return replace(cell, notes=(*notes, *implausible_values(cell, np.nan)))


def _first_full_row(capacity_ah: np.ndarray) -> int:
    """A first cycle is often partial, so it is held against the first few."""
    rows = np.flatnonzero(capacity_ah > 0)[:RECENT_CYCLES]
    share = capacity_ah[rows] / np.sort(capacity_ah[rows])[len(rows) // 2]
    return int(rows[((share > 0.95) & (share < 1.3)).argmax()])


def _accumulates(capacity_ah: np.ndarray) -> bool:
    """As in the Statistics sheet of Arbin's workbooks."""
    gains_ah = np.diff(capacity_ah)
    if len(gains_ah) < 3 or not (gains_ah >= 0).all():
        return False
    usual_ah = np.median(gains_ah)
    return bool(usual_ah > 0 and capacity_ah[0] < 2 * usual_ah)


def _joined_cycles(pieces: Sequence[Piece], notes: list[str]) -> pd.DataFrame:
    ordered = sorted(pieces, key=lambda piece: natural_order(piece.source))
    tables = [piece.cycles for piece in ordered if piece.cycles is not None]
    if len(tables) == 1:
        return tables[0].copy()
    joined = pd.concat(tables).drop_duplicates([columns.CYCLE, columns.CAPACITY])
    if joined[columns.CYCLE].is_unique:
        return joined.sort_values(columns.CYCLE, ignore_index=True)
    notes.append("Cycle numbers restart from file to file; they were run on, in order of name.")
    last = tables[0][columns.CYCLE].iloc[-1]
    for at, table in enumerate(tables[1:], start=1):
        numbers = table[columns.CYCLE] + max(last + 1 - table[columns.CYCLE].iloc[0], 0)
        tables[at], last = table.assign(**{columns.CYCLE: numbers}), numbers.iloc[-1]
    return pd.concat(tables, ignore_index=True)
