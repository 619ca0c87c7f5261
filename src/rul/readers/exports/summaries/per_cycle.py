"""From a summary, which has a row for each cycle or step, to the pieces of its cells."""

from collections.abc import Sequence

import numpy as np

from rul.cells import columns
from rul.errors import RulError
from rul.readers.exports.cell_attributes import add_facts
from rul.readers.exports.headers.fields import Fields
from rul.readers.exports.left_out import note_left_out
from rul.readers.exports.pieces import Piece
from rul.readers.exports.samples.sample_tables import read_states
from rul.readers.exports.summaries.blocks import Block
from rul.readers.exports.summaries.capacities import SHARES, read_capacity
from rul.readers.exports.summaries.conditions import read_conditions, read_moments
from rul.readers.exports.summaries.numbering import LINE, moments_s, numbered_piece, take
from rul.readers.exports.summaries.stacked import in_one_spelling, split_rows
from rul.readers.exports.summaries.steps import (
    counts_both_ways,
    cycles_of_steps,
    holds_counter,
    holds_steps,
    read_steps,
)

_OF_ALL_CELLS = ("cycle", "cell", "date", "end_date", "time", "state")
_OF_STEPS_ONLY = ("voltage", "step_time")


def read_cycle_pieces(blocks: Sequence[Block], default_name: str) -> list[Piece]:
    """`default_name` starts the names of cells that only the order of the rows tells apart."""
    pieces: list[Piece] = []
    used: set[int] = set()
    for block in blocks:
        found, read = _block_pieces(block, default_name)
        pieces += found
        used |= read
    if blocks[1:] or len(blocks[0].cells) > 1:
        for piece in pieces:
            piece.notes.append("The cells stand side by side, with a column of capacities each.")
    remedy = "To choose the columns of capacities, give --column capacity=HEADER,HEADER."
    note_left_out(pieces, blocks[0].fields, used, remedy, with_empty=len(blocks[0].cells) > 1)
    return pieces


def _block_pieces(block: Block, default_name: str) -> tuple[list[Piece], set[int]]:
    """The pieces, and the columns that went into them."""
    fields, table, first = block.fields, block.fields.table, next(iter(block.cells))
    is_single = len(block.cells) == 1
    capacities = {at: read_capacity(fields, block.quantity(at), at) for at in block.cells}
    capacity_ah, assumed_scale = capacities[first]
    cells = fields.cell_rows() or {"": np.arange(len(table))}
    has_steps = is_single and holds_steps(fields)
    has_samples = is_single and not has_steps and holds_counter(fields)
    stepwise, states = has_steps or has_samples, _states_of_rows(fields, cells)
    if states is not None and not stepwise:
        cells = {name: at[states[at] < 0] for name, at in cells.items() if (states[at] < 0).any()}
    rows = {LINE: table.lines}
    rows |= (
        read_conditions(fields, capacity_ah, assumed_scale) if is_single else read_moments(fields)
    )
    if states is not None and "kind" not in fields:
        rows.pop(columns.KIND, None)
    if stepwise:
        rows |= read_steps(fields)
        table.note(
            "It has one row for each step; each cycle's discharge steps were added up."
            if has_steps
            else "It lacks the time, voltage or current, so only its capacity counter was read."
        )
    cycles = fields.values("cycle", strict=True) if "cycle" in fields else None
    cells = split_rows(fields, cells, cycles, capacity_ah, moments_s(rows), is_stepwise=stepwise)
    cycles = _row_numbers(fields, cells) if cycles is None else cycles
    prefix = "" if "cell" in fields or block.cells[first] else default_name

    pieces, places = [], []
    for group, at in in_one_spelling(cells, cycles, table.notes).items():
        group = f"{prefix} {group}" if group.startswith("#") and cells.keys() != {group} else group
        for column, name in block.cells.items():
            capacity_ah = capacities[column][0]
            # Cells that stand side by side end in different rows.
            own = at[~np.isnan(capacity_ah[at])] if name else at
            own_rows = take({columns.CYCLE: cycles, columns.CAPACITY: capacity_ah} | rows, own)
            if stepwise and own.size:
                own_rows = cycles_of_steps(
                    own_rows, counts_both_ways=counts_both_ways(fields), are_samples=has_samples
                )
            if len(own_rows[LINE]):
                full_name = name if group == name else f"{group} {name}".strip()
                pieces.append(numbered_piece(own_rows, full_name, table))
                pieces[-1].quantity = block.quantity(column)
                places.append(own)
    add_facts(pieces, places, fields, assumed_scale)
    for piece in pieces:
        if piece.quantity in SHARES and fields.options.nominal_capacity_ah is None:
            _scale_to_nominal(piece)
    quantities = set(fields.claims) - set(() if stepwise else _OF_STEPS_ONLY)
    quantities &= set(quantities if is_single else _OF_ALL_CELLS)
    used = {fields.at(quantity) for quantity in quantities if quantity in fields}
    return pieces, used | {*block.cells, *fields.cell_columns}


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


def _row_numbers(fields: Fields, cells: dict[str, np.ndarray]) -> np.ndarray:
    """Cycle numbers for rows that have none, unless an unknown column looks like theirs."""
    table, first = fields.table, next(iter(cells.values()))
    for at, header in enumerate(table.names):
        preview = None if fields.matches.get(at) else table.preview(at)
        values = np.empty(0) if preview is None else preview[first[first < len(preview)][:50]]
        steps = np.diff(values)
        could_count = len(header) < 3 or not (values % 1).any()  # an X axis may have fractions
        if (
            could_count
            and steps.size
            and (steps > 0).all()
            and (values[0] > 1 or (steps > 1).any())
        ):
            raise RulError(
                f"{table.source}: no column of cycle was recognised, and {header!r} counts up as "
                "one might. If it counts cycles, give --column cycle=HEADER; otherwise add a "
                "column that does."
            )
    table.note(
        "It has no column of cycles, so its rows were numbered from 1. If a row is not a cycle, "
        "lives count rows: add the column, or name it with --column cycle=HEADER."
    )
    cycles = np.zeros(len(table))
    for rows in cells.values():
        cycles[rows] = np.arange(1, len(rows) + 1)
    return cycles
