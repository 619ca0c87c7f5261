"""From the pieces of one cell to the cell."""

from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import PurePath
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.extensions import ExtensionArray

from rul.cells import Cell, columns
from rul.cells.given_values import with_soc_window
from rul.cells.judging.end_of_life import DEFAULT_END_OF_LIFE_FRACTION
from rul.cells.kinds import AGEING, CHECK_UP, filled, kind_named
from rul.cells.parquet import table_of
from rul.cycling.ordering import Recording, in_time_order, natural_order
from rul.cycling.plausibility import implausible_values
from rul.cycling.samples import cell_from_samples
from rul.errors import RulError
from rul.readers.exports.grouping import date_ranges
from rul.readers.exports.options import ReadOptions
from rul.readers.exports.pieces import Piece
from rul.wording import counted, listed

_NAMES_SHOWN = 5


def assemble(name: str, pieces: Sequence[Piece], options: ReadOptions) -> Cell:
    """Samples are used where there are any, since they hold more than a summary of them."""
    pieces = [piece for piece in pieces if piece.samples is not None] or pieces
    build = _from_cycles if pieces[0].samples is None else _from_samples
    cell = build(name, pieces, options)
    notes = []
    if len(pieces) > 1:
        names = ", ".join(_short(piece) for piece in pieces[:_NAMES_SHOWN])
        unit = "file" if len({piece.file for piece in pieces}) > 1 else "sheet"
        notes.append(
            f"{len(pieces)} files or sheets were read as one cell ({names}"
            f"{', ...' * (len(pieces) > _NAMES_SHOWN)})."
            + f" If they are different cells, give --cell-per {unit}."
            * (options.cell_per is None)
        )
    for note in dict.fromkeys(note for piece in pieces for note in piece.notes):
        holders = [piece for piece in pieces if note in piece.notes]
        notes.append(note if len(holders) == len(pieces) else f"{_short(holders[0])}: {note}")
    return with_soc_window(cell.with_notes(*notes))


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
    facts = _facts(pieces, options)
    cell = cell_from_samples(
        name,
        parts,
        source=f"{source}, cell {name}," if pieces[0].named_by_content else source,
        nominal_capacity_ah=facts.pop("nominal_capacity_ah", None),
        end_of_life_fraction=facts.pop("end_of_life_fraction"),
    )
    return replace(cell.with_notes(*notes), **facts)


def _from_cycles(name: str, pieces: Sequence[Piece], options: ReadOptions) -> Cell:
    notes: list[str] = []
    joined = _joined_cycles(pieces, notes)
    table: dict[str, Any] = {str(column): values.to_numpy() for column, values in joined.items()}
    cycles, capacity_ah = table[columns.CYCLE], table[columns.CAPACITY]
    if not (capacity_ah > 0).any():
        raise RulError(
            f"{pieces[0].source}: cell {name} has no capacity above zero. "
            "Give at least one full cycle."
        )
    if _accumulates(capacity_ah):
        for column in {columns.CAPACITY, columns.CHARGE_CAPACITY} & set(table):
            table[column] = np.diff(table[column], prepend=0)
        capacity_ah = table[columns.CAPACITY]
        notes.append("The capacity is a running total; each cycle's share of it was taken.")
    if (missing := np.isnan(capacity_ah)).any():
        notes.append(
            f"{counted(missing.sum(), 'cycle has', 'cycles have')} no capacity, "
            f"the first being {cycles[missing][0]}."
        )
    if columns.KIND in table:
        table[columns.KIND] = _stated_kinds(table[columns.KIND], notes)
    if (flags := table.get(columns.FLAG)) is None:
        table[columns.FLAG] = _no_flags(len(cycles)).copy()
    else:
        table[columns.FLAG] = pd.array(np.where(pd.isna(flags), "", flags), dtype="str")
    facts = _facts(pieces, options)
    try:
        cell = Cell(name, cycles=table_of(table), **{"nominal_capacity_ah": 1.0, **facts})
    except RulError as error:
        raise RulError(f"{pieces[0].source}: {error}") from None
    if "nominal_capacity_ah" not in facts:
        cell = cell.with_first_capacity()
    return cell.with_capacity_flags().with_notes(*notes, *implausible_values(cell, np.nan))


@lru_cache(maxsize=64)
def _no_flags(rows: int) -> ExtensionArray:
    """Making an array of text takes fifty times as long as copying one."""
    return pd.array(filled(rows, ""), dtype="str")


def _facts(pieces: Sequence[Piece], options: ReadOptions) -> dict[str, Any]:
    """The arguments of `Cell` that the files or, before them, the options give."""
    facts = {
        fact: value for piece in pieces for fact, value in piece.facts.items() if value is not None
    }
    own_fraction = facts.setdefault("end_of_life_fraction", options.end_of_life_fraction)
    if options.end_of_life_fraction not in (None, own_fraction):
        facts.pop("cycle_life", None)  # it is for another threshold
    facts["end_of_life_fraction"] = float(
        options.end_of_life_fraction or own_fraction or DEFAULT_END_OF_LIFE_FRACTION
    )
    nominal_ah = options.nominal_capacity_ah or facts.get("nominal_capacity_ah")
    if nominal_ah is not None:
        facts["nominal_capacity_ah"] = float(nominal_ah)
    return facts


def _stated_kinds(words: np.ndarray, notes: list[str]) -> np.ndarray:
    """Beside check-ups, "ageing" does not mean that a cycle is full: that is left to the rules."""
    codes, spellings = pd.factorize(words)
    named = [kind_named(str(word)) for word in spellings]
    unknown = [repr(word) for word, kind in zip(spellings, named, strict=True) if word and not kind]
    if unknown:
        notes.append(f"Kinds of cycle that rul does not know were ignored: {listed(unknown)}.")
    if CHECK_UP in named:
        named = ["" if kind == AGEING else kind for kind in named]
    return np.array([*named, ""], dtype=object)[codes]


def _accumulates(capacity_ah: np.ndarray) -> bool:
    """As in the Statistics sheet of Arbin's workbooks."""
    gains_ah = np.diff(capacity_ah)
    if len(gains_ah) < 3 or not (gains_ah >= 0).all():
        return False
    usual_ah = np.median(gains_ah)
    # A young cell rises too, but its gains are a small part of its capacity.
    return bool(capacity_ah[0] < 2 * usual_ah and usual_ah * len(gains_ah) > 0.4 * capacity_ah[-1])


def _joined_cycles(pieces: Sequence[Piece], notes: list[str]) -> pd.DataFrame:
    ordered = sorted(pieces, key=lambda piece: natural_order(piece.source))
    tables = [piece.cycles for piece in ordered if piece.cycles is not None]
    if len(tables) == 1:
        return tables[0]
    joined = pd.concat(tables).drop_duplicates([columns.CYCLE, columns.CAPACITY])
    if joined[columns.CYCLE].is_unique:
        return joined.sort_values(columns.CYCLE, ignore_index=True)
    notes.append("Cycle numbers restart from file to file; they were run on, in order of name.")
    last = tables[0][columns.CYCLE].iloc[-1]
    for at, table in enumerate(tables[1:], start=1):
        numbers = table[columns.CYCLE] + max(last + 1 - table[columns.CYCLE].iloc[0], 0)
        tables[at], last = table.assign(**{columns.CYCLE: numbers}), numbers.iloc[-1]
    return pd.concat(tables, ignore_index=True)
