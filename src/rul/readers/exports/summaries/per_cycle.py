"""Tables with a row for each cycle or step: long ones with a cell column, or wide ones."""

import unicodedata
from collections import defaultdict

import numpy as np

from rul.cells import columns
from rul.errors import RulError
from rul.readers.exports.cell_attributes import add_facts
from rul.readers.exports.headers.aliases import names_discharge
from rul.readers.exports.headers.fields import Fields
from rul.readers.exports.pieces import Piece
from rul.readers.exports.samples.sample_tables import holds_samples, read_states
from rul.readers.exports.summaries.capacities import CAPACITIES, SHARES, read_capacity
from rul.readers.exports.summaries.conditions import read_conditions
from rul.readers.exports.summaries.numbering import LINE, numbered_piece, take
from rul.readers.exports.summaries.steps import cycles_of_steps, holds_steps, read_steps
from rul.readers.exports.summaries.wide import cell_columns, wide_pieces

_FEWEST_UNNUMBERED_ROWS = 3


def holds_cycles(fields: Fields) -> bool:
    if "cycle" not in fields:
        return False
    if not any(quantity in fields for quantity in CAPACITIES):
        return len(cell_columns(fields)) > 1
    if "voltage" not in fields and "current" not in fields:
        return True
    # A summary may give a voltage and a current too; only samples repeat their cycle number.
    return repeated_share(fields) < 0.1 or holds_steps(fields)


def repeated_share(fields: Fields) -> float:
    """The share of rows that have the cycle number of the row before."""
    cycles = fields.table.categories(fields.at("cycle"))[0]
    return float(np.mean(cycles[1:] == cycles[:-1]) if len(cycles) > 1 else holds_samples(fields))


def holds_unnumbered_cycles(fields: Fields) -> bool:
    """Whether the capacities keep a level, as those of cycles do and a running counter does not."""
    quantity = next((quantity for quantity in CAPACITIES if quantity in fields), None)
    if quantity is None or "cycle" in fields.claims:
        return False
    sizes = np.abs(fields.values(quantity))
    sizes = sizes[sizes > 0]
    if len(sizes) < _FEWEST_UNNUMBERED_ROWS * max(len(fields.cell_rows()), 1):
        return False
    low, high = np.quantile(sizes, [0.25, 0.75])
    sampled = "voltage" in fields or "current" in fields
    return bool(low > 0.5 * high and not (sampled and np.mean(np.diff(sizes) == 0) > 0.5))


def read_cycle_pieces(fields: Fields) -> list[Piece]:
    wide = cell_columns(fields) if "cycle" in fields else {}
    return wide_pieces(fields, wide) if len(wide) > 1 else _long_pieces(fields)


def _long_pieces(fields: Fields) -> list[Piece]:
    table = fields.table
    quantity = next(quantity for quantity in CAPACITIES if quantity in fields)
    cells = fields.cell_rows() or {"": np.arange(len(table))}
    capacity_ah, assumed_scale = read_capacity(fields, quantity, fields.at(quantity))
    stepwise, states = holds_steps(fields), _states_of_rows(fields, cells)
    wanted = np.ones(len(table), dtype=bool) if states is None or stepwise else states < 0
    numbered = "cycle" in fields
    cycles = fields.values("cycle", strict=True) if numbered else _counted(fields, cells, wanted)
    rows = {LINE: table.lines, columns.CYCLE: cycles, columns.CAPACITY: capacity_ah}
    rows |= read_conditions(fields, capacity_ah, assumed_scale)
    if states is not None and "kind" not in fields:
        rows.pop(columns.KIND, None)
    if stepwise:
        rows |= read_steps(fields)
        table.notes.append("It has a row a step; each cycle's discharge steps were added up.")
    both_ways = stepwise and not (
        "charge_capacity" in fields or names_discharge(fields.match("capacity"))
    )

    pieces, places = [], []
    for name, at in _one_spelling(cells, cycles, table.notes).items():
        own = take(rows, at[wanted[at]])
        own = cycles_of_steps(own, counts_both_ways=both_ways) if stepwise else own
        if len(own[LINE]):
            pieces.append(numbered_piece(own, name, table))
            places.append(at)
    add_facts(pieces, places, fields, assumed_scale)
    if quantity in SHARES and fields.options.nominal_capacity_ah is None:
        for piece in pieces:
            _scale_to_nominal(piece)
    return pieces


def _scale_to_nominal(piece: Piece) -> None:
    """An SOH is a share of the table's own nominal capacity, where it has one."""
    nominal_ah = piece.facts.setdefault("nominal_capacity_ah", 1.0)
    if nominal_ah != 1 and piece.cycles is not None:
        piece.cycles[columns.CAPACITY] *= nominal_ah


def _states_of_rows(fields: Fields, cells: dict[str, np.ndarray]) -> np.ndarray | None:
    """None also where the "type" is a design, A to D, and never changes within a cell."""
    states = read_states(fields)
    if states is None or not any(np.ptp(states[at]) for at in cells.values()):
        return None
    return states


def _counted(fields: Fields, cells: dict[str, np.ndarray], wanted: np.ndarray) -> np.ndarray:
    """Numbers for rows that have none, unless an unknown column looks like theirs."""
    table, first = fields.table, next(iter(cells.values()))
    claimed = fields.claimed
    for at, header in enumerate(table.names):
        texts = table.columns[at].take(first[:50]).to_pylist()
        if at not in claimed and all(str(text).removesuffix(".0").isdecimal() for text in texts):
            steps = np.diff([float(text) for text in texts])
            if (steps > 0).all() and (float(texts[0]) > 1 or (steps > 1).any()):
                raise RulError(
                    f"{table.source}: no column of cycle was recognised, and {header!r} counts up "
                    "as one might. Name it with --column cycle=HEADER, or add a column of cycles."
                )
    table.notes.append(
        "It has no column of cycles, so its rows were numbered from 1. If a row is not a cycle, "
        "lives count rows: add the column, or name it with --column cycle=HEADER."
    )
    cycles = np.zeros(len(table))
    for rows in cells.values():
        cycles[rows] = np.cumsum(wanted[rows])
    return cycles


def _one_spelling(
    cells: dict[str, np.ndarray], cycles: np.ndarray, notes: list[str]
) -> dict[str, np.ndarray]:
    """Join "Alpha", "ALPHA" and "Alpha." unless they have a cycle in common."""
    spellings = defaultdict(list)
    for name in cells:
        spellings[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    joined = {}
    for names in spellings.values():
        at = np.sort(np.concatenate([cells[name] for name in names])) if names[1:] else None
        if at is not None and len(np.unique(cycles[at])) == len(at):
            joined[max(names, key=lambda name: len(cells[name]))] = at
            notes.append(f"{' and '.join(map(repr, names))} were taken for one cell.")
        else:
            joined |= {name: cells[name] for name in names}
    return joined
