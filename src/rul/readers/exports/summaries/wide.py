"""Tables in which cells stand side by side, a column or a block of columns each."""

import re
from bisect import bisect

import numpy as np

from rul.cells import columns
from rul.readers.exports.headers.aliases import counts_full_cycles, split_unit, squash
from rul.readers.exports.headers.fields import Fields, clean_name, without_repeat_number
from rul.readers.exports.headers.recognition import in_full, words_of
from rul.readers.exports.pieces import Piece
from rul.readers.exports.summaries.capacities import CAPACITIES, read_capacity
from rul.readers.exports.summaries.conditions import read_moments
from rul.readers.exports.summaries.numbering import LINE, numbered_piece, take

_NO_CELL = re.compile(
    r"effic|energ|volt|^temp|time|resist|imped|current|power|date|retention|ratio|unnamed|index"
    r"|^charg|^(ce|mean|average|avg|median|std|stdev|min|max|total|sum)(m?ah)?$|wh$|percent"
    r"|^(rpt|week|day|checkup|rul)s?(n[a-z]*)?$|throughput"
)
# What tells one measure of a cell's capacity from another, and no cell from another.
_MEASURE = re.compile(
    r"discharge|capacity|q|m?ah|at|c|rate|rpt|slow|fast|cc|cv|cccv|raw|measured|smooth\w*|filtered"
    r"|fit\w*|pred\w*|model\w*|interp\w*|corrected|clean\w*|absolute|abs|relative|normalized|loss"
    r"|fade|true|estimated?"
)
_MEASURE_NAME = re.compile(
    r"(?i)(discharge[ _]?)?(capacity|\bcap\b)|[ _]discharge$|(?<![a-z])(soh|retention)(?![a-z])"
)
_C_RATE = re.compile(r"(?i)(?<![a-z\d])(c ?/ ?\d+|\d*[.,]\d+ ?c|[1-5] ?c)(?![a-z\d])")


def cell_columns(fields: Fields) -> dict[int, str]:
    """In a wide table, each column of capacities and its cell's name."""
    table = fields.table
    claims = fields.claims.get("capacity", [])
    alike = [at for match, at in claims if match.rank == claims[0][0].rank]
    headers = {without_repeat_number(table.names[at]) for at in alike}
    if len(alike) > 1 and len(set(map(squash, headers))) == 1:
        # Blocks side by side, each with its cell's name somewhere above it.
        starts = [0, *(at + 1 for at in alike[:-1])]
        blocks = (table.above[start : at + 1] for start, at in zip(starts, alike, strict=True))
        names = [clean_name(next(filter(None, block), "")) for block in blocks]
        if len(set(names)) < len(names) or not all(names):
            # Q and q beside one column of cycles are one cell's capacity and its share.
            twins = len(headers) > 1 or _is_share_of(fields, alike[-1], alike[0])
            if twins and len(_cycle_columns(fields)) < len(alike):
                return {}
            names = [f"column {at + 1}" for at in alike]
        return dict(zip(alike, names, strict=True))
    if "cell" in fields or any(quantity in fields for quantity in (*CAPACITIES, "current")):
        return {}
    claimed = fields.claimed
    by_measure: dict[str, dict[int, str]] = {"capacity": {}, "soh": {}, "": {}}
    for at, header in enumerate(table.names):
        measure, words = _measure(header), set(map(in_full, words_of(header)))
        known = len(squash(header)) > 2 and at in claimed
        other = "charge" in words or (measure != "soh" and _NO_CELL.search(squash(header)))
        if header and not known and not other and not table.is_empty(at):
            name = _MEASURE_NAME.sub("", split_unit(measure or "capacity", header)[0])
            if re.match(r"[-\d.,]", "".join(table.texts(at))):
                by_measure[measure][at] = clean_name(name.strip(" _-:.") or header)
    stated, bare = by_measure["capacity"] or by_measure["soh"], by_measure[""]
    if len(bare) > len(stated):
        return dict(sorted((by_measure["capacity"] | bare).items()))
    return stated  # beside columns that say what they hold, a bare name is of something else


def _measure(header: str) -> str:
    words = set(map(in_full, words_of(header)))
    if words & {"soh", "retention"}:
        return "soh"
    return "capacity" if "capacity" in words or split_unit("capacity", header)[1] else ""


def _cycle_columns(fields: Fields) -> list[int]:
    """Equivalent full cycles beside the cycle numbers belong to no block of their own."""
    names, in_efc = fields.table.names, counts_full_cycles(fields.header("cycle"))
    return sorted(at for _, at in fields.claims["cycle"] if counts_full_cycles(names[at]) == in_efc)


def _is_share_of(fields: Fields, at: int, whole_at: int) -> bool:
    share, whole = fields.values("capacity", at), fields.values("capacity", whole_at)
    both = (share > 0) & (whole > 0)
    ratio = share[both] / whole[both]
    in_step = len(ratio) > 2 and np.ptp(ratio) < 1e-3 * ratio[0]
    return bool(in_step and np.isin(share, (1, 100)).any() and abs(ratio[0] - 1) > 0.05)


def are_measures_of_one_cell(headers: list[str]) -> bool:
    """As "Capacity C/20" and "Capacity 1C" are, or a raw capacity and a smoothed one."""
    worded = [[in_full(word) for word in words_of(_C_RATE.sub(" ", name))] for name in headers]
    return all(
        {"capacity", "q", "ah", "mah"} & set(words) and all(map(_MEASURE.fullmatch, words))
        for words in worded
    )


def wide_pieces(fields: Fields, wide: dict[int, str]) -> list[Piece]:
    table = fields.table
    cycle_columns = _cycle_columns(fields)
    cycles = {at: fields.values("cycle", at, strict=True) for at in cycle_columns}
    quantity = _measure(table.names[next(iter(wide))]) or "capacity"
    capacities = {at: read_capacity(fields, quantity, at)[0] for at in wide}
    levels = [np.nanmax(values, initial=0) for values in capacities.values()]
    if "capacity" not in fields:
        if max(levels) > 5 * min(levels) and fields.unit("capacity", next(iter(wide))) is None:
            raise fields.not_understood()
        others = [
            name for at, name in enumerate(table.names) if at not in wide and at not in cycles
        ]
        but = f", but for {', '.join(filter(None, others))}" if any(others) else ""
        table.notes.append(f"Each column beside the cycle was read as one cell's capacity{but}.")
    moments = read_moments(fields) if len(cycles) == 1 else {}
    pieces = []
    for at, name in wide.items():
        own = cycle_columns[max(bisect(cycle_columns, at) - 1, 0)]
        rows = {LINE: table.lines, columns.CYCLE: cycles[own], columns.CAPACITY: capacities[at]}
        if (filled := ~np.isnan(capacities[at])).any():
            pieces.append(numbered_piece(take(rows | moments, filled), name, table))
            pieces[-1].facts = {"nominal_capacity_ah": 1.0} if quantity == "soh" else {}
    return pieces
