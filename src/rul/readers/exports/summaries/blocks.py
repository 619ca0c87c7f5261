"""Which columns of a summary are cells, and which column of cycles belongs to each.

A block is a column of cycles with the columns beside it. A long table is one block with one
column of capacities; a wide table has several blocks, or several such columns in one.
"""

import re
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from rul.readers.exports.headers.aliases import Match, squash
from rul.readers.exports.headers.fields import Fields
from rul.readers.exports.headers.labels import CYCLE, OTHER, mentions_cycle, read_label
from rul.readers.exports.summaries.capacities import CAPACITIES
from rul.readers.exports.summaries.cell_columns import CELL_WORD, cells_among
from rul.readers.exports.summaries.evidence import (
    counts_up,
    is_label,
    is_setting,
)
from rul.readers.exports.summaries.series import Series, block_series, cell_names


class Block(NamedTuple):
    """`cells` has each column of capacities with its cell's name; "" if the table has only one."""

    fields: Fields
    cells: dict[int, str]

    def quantity(self, at: int) -> str:
        return (self.fields.matches[at] or Match("capacity", 0, None)).quantity


def find_blocks(fields: Fields) -> list[Block]:
    """Empty if no column can be taken for capacities."""
    table, named = fields.table, {*fields.options.columns} & {*CAPACITIES}
    claims = [at for quantity in named or CAPACITIES for _, at in fields.claims.get(quantity, ())]
    if len(claims) == 1 and not named and _is_plain(fields):
        return [] if table.is_empty(claims[0]) else [Block(fields, {claims[0]: ""})]
    cycles = _cycle_columns(fields)
    candidates = {
        at
        for at in (claims if named else fields.matches)
        if (named or _may_be_cell(fields, at)) and not table.is_empty(at)
    } - {*cycles}
    spans = _spans(fields, cycles, candidates)
    several = len(spans) > 1
    found = [
        block_series(fields, span, [at for at in span if at in candidates], one_of_several=several)
        for span in spans
    ]
    if not named:
        found = cells_among(fields, spans, found, is_numbered=bool(cycles))
    kept = [series for block in found for series in block]
    names = dict(zip(kept, cell_names(kept), strict=True)) if kept[1:] else dict.fromkeys(kept, "")
    return [
        Block(
            _view(fields, span if kept[1:] else range(len(table.names)), cycle, block),
            {series.at: names[series] for series in block},
        )
        for span, cycle, block in zip(spans, [*cycles, None], found, strict=False)
        if block
    ]


def _is_plain(fields: Fields) -> bool:
    """Whether it has one row of names, one column of cycles, and no numbers of an unknown kind."""
    table = fields.table
    return len(table.header_rows) == len(fields.claims.get("cycle", ())) == 1 and all(
        match or read_label(table.names[at]).quantity == OTHER or table.preview(at) is None
        for at, match in fields.matches.items()
    )


def _cycle_columns(fields: Fields) -> list[int]:
    """Those that start a block. Equivalent full cycles beside the cycle numbers do not."""
    table, claims = fields.table, fields.claims.get("cycle", [])
    unknown = [at for at, match in fields.matches.items() if match is None]
    counters = [at for at in unknown if counts_up(table.preview(at))]
    worded = [at for at in counters if _names_cycles(fields, at)]
    from_one = [at for at in counters if counts_up(table.preview(at), from_one=True)]
    if "cycle" in fields:
        best, first = fields.match("cycle").rank, fields.at("cycle")
        found = [at for match, at in claims if match.rank == best or _follows_gap(fields, at)]
        if "cycle" not in fields.options.columns and len(fields.claims.get("cell", ())) != 1:
            # "Cycle 2" starts a block, but not "Cycles since check-up".
            like_first = re.compile(rf"{re.escape(squash(table.names[first]))}.{{0,2}}")
            found += [at for at in worded if like_first.fullmatch(squash(table.names[at]))]
            found += [at for at in (*worded, *from_one) if _follows_gap(fields, at)]
        return sorted({at for at in found if not table.is_empty(at)})
    found = [at for at in worded or from_one if at - 1 not in (worded or from_one)]
    # One column that counts through all rows says no more than their order does.
    is_index = len(found) == 1 and not worded and np.sum(table.preview(found[0]) == 1) == 1
    return [] if is_index else found


def _names_cycles(fields: Fields, at: int) -> bool:
    texts = (row[at] for row in fields.table.header_rows)
    return any(read_label(text).quantity in ("", CYCLE) and mentions_cycle(text) for text in texts)


def _follows_gap(fields: Fields, at: int) -> bool:
    return at > 0 and not fields.table.names[at - 1] and fields.table.preview(at - 1) is None


def _may_be_cell(fields: Fields, at: int) -> bool:
    match, header = fields.matches[at], fields.table.names[at]
    if match and match.quantity in (*CAPACITIES, "charge_capacity"):
        return True
    if match and (match.quantity in fields.options.columns or read_label(header).quantity):
        return False
    if (preview := fields.table.preview(at)) is None:
        return False
    known = preview[~np.isnan(preview)]
    if match and match.quantity == "cell":
        return bool((known % 1).any() and not is_setting(known))
    if read_label(header).quantity or CELL_WORD.search(header):
        return True
    is_condition = is_setting(known) and not re.fullmatch(r"[A-H]\d*", header)
    return not (counts_up(known) or is_condition or (len(known) == 1 and not header))


def _spans(fields: Fields, cycles: list[int], candidates: set[int]) -> list[range]:
    """The columns of each block. Gaps and names between two blocks go with the later one."""
    table, starts = fields.table, []
    leading = [table.names[at] for at in range(min(cycles, default=0)) if not table.is_empty(at)]

    def leads(at: int) -> bool:
        is_like_first = table.names[at] in leading or (leading and table.preview(at) is None)
        return at not in candidates and bool(is_like_first or table.is_empty(at))

    stand_right = (
        candidates and min(candidates) < min(cycles, default=0) <= max(candidates) < cycles[-1]
    )
    for previous, start in pairwise(cycles):
        while start - 1 > previous and leads(start - 1):
            start -= 1
        starts.append(previous + 1 if stand_right else start)
    return [range(start, stop) for start, stop in pairwise([0, *starts, len(table.names)])]


def _view(fields: Fields, span: range, cycle: int | None, found: list[Series]) -> Fields:
    """The block's columns, of which only the cells' count as capacities."""
    table, options = fields.table, fields.options
    matches = {
        at: None if match and match.quantity in (*CAPACITIES, "cycle") else match
        for at in span
        if (match := fields.matches[at]) or len(found) == 1 or is_label(table.preview(at))
    }
    if cycle is not None:
        matches[cycle] = fields.matches[cycle] or Match("cycle", 0, None)
        if "cycle" not in fields and span.start == 0:
            table.note(
                f"{fields.reference(cycle)} was taken for the cycle. "
                "If that is wrong, give --column cycle=HEADER."
            )
    by_unit = next((quantity for quantity in CAPACITIES if quantity in options.units), "")
    usual = next((series.kind for series in found if series.is_stated), "capacity")
    for series in found:
        own = fields.matches[series.at]
        quantity = series.kind if series.quantity in CAPACITIES or series.unit else usual
        if own and own.quantity in options.columns and (own.quantity != "capacity" or own.unit):
            quantity = own.quantity
        elif by_unit and not series.unit:
            quantity = by_unit
        unit = series.unit if series.kind == quantity else None
        if own and own.quantity == quantity:
            matches[series.at] = own._replace(unit=own.unit or unit)
        else:
            matches[series.at] = Match(quantity, 0 if series.direction < 0 else np.inf, unit)
    return Fields(table, options, dict(sorted(matches.items())))
