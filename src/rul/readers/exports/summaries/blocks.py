"""Which columns of a summary are cells, and which column of cycles belongs to each.

A block is a column of cycles with the columns beside it. A long table is one block with one
column of capacities; a wide table has several blocks, or several such columns in one.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise, permutations
from typing import NamedTuple

import numpy as np

from rul.readers.exports.headers.aliases import Match
from rul.readers.exports.headers.fields import Fields
from rul.readers.exports.headers.labels import CYCLE, OTHER, mentions_cycle, read_label
from rul.readers.exports.headers.recognition import in_full, words_of
from rul.readers.exports.summaries.capacities import CAPACITIES, SHARES
from rul.readers.exports.summaries.evidence import (
    counts_up,
    fades,
    is_efficiency,
    is_efficiency_of,
    is_label,
    is_setting,
    is_share_of,
)
from rul.readers.exports.summaries.series import Series, block_series, cell_names, without_charges

_MAX_LEVEL_RATIO = 5  # columns that differ by more are not all capacities of one test
_DERIVED = re.compile(
    r"(?i)(?<![a-z])(mean|average|avg|ave|median|mittelwert|pred(icted|iction)?|fit(ted)?"
    r"|simulat(ed|ion)|smooth(ed)?)(?![a-z])|平均|均值"
)
_SPREAD = re.compile(
    r"(?i)(?<![a-z])(s\.?d|std|std?\.? ?dev\w*|sem|err|error|deviation|variance|sigma)(?![a-z])"
    r"|^\W*(min|max)(imum)?\W*$|^\W*(total|sum)\W*$|标准[偏误]?差|误差|[±σ]"
)
_SPREAD_BESIDE_MEAN = re.compile(
    r"(?i)(?<![a-z])(se|ci|cv|rsd|var|upper|lower|range|min|max)\b|^n$"
)
_CELL_WORD = re.compile(
    r"(?i)cell|battery|sample|specimen|channel|(?<![a-z])ch ?\d|电[池芯]|样品|#"
)
_CELL_CODE = re.compile(r"[A-Z]{0,3}[-_ ]?\d+([-_]\d+)*|[A-Z]")
# What tells one measure of a cell's capacity from another, and no cell from another.
_MEASURE = re.compile(
    r"at|c|rate|rpt|slow|fast|cc|cv|cccv|raw|measured|smooth\w*|filtered|fit\w*|pred\w*|model\w*"
    r"|interp\w*|corrected|clean\w*|absolute|abs|true|actual|estimated?"
)
_C_RATE = re.compile(r"(?i)(?<![a-z\d])(c ?/ ?\d+|\d*[.,]\d+ ?c|[1-5] ?c)(?![a-z\d])")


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
    if len(claims) == len(table.header_rows) == 1 and all(fields.matches.values()) and not named:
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
        found = _cells_among(fields, spans, found, is_numbered=bool(cycles))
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


def _cycle_columns(fields: Fields) -> list[int]:
    """Those that start a block. Equivalent full cycles beside the cycle numbers do not."""
    table = fields.table
    best = fields.match("cycle").rank if "cycle" in fields else None
    found: list[int] = []
    for at, match in fields.matches.items():
        if match and match.quantity == "cycle":
            is_cycle = not table.is_empty(at) and (match.rank == best or _follows_gap(fields, at))
        elif match or "cycle" in fields.options.columns or not counts_up(table.preview(at)):
            is_cycle = False
        else:
            labels = [(row[at], read_label(row[at]).quantity) for row in table.header_rows]
            is_cycle = any(q == CYCLE or (not q and mentions_cycle(text)) for text, q in labels)
            if best is not None:  # "Cycle 2" starts a block, but not "Cycles since check-up"
                is_cycle = is_cycle and len(words_of(table.names[at])) < 4
            is_cycle |= (best is None or (bool(found) and not table.names[at])) and counts_up(
                table.preview(at), from_one=True
            )
        if is_cycle:
            found.append(at)
    return found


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
    if read_label(header).quantity or _CELL_WORD.search(header):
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


def _cells_among(
    fields: Fields, spans: Sequence[range], blocks: list[list[Series]], *, is_numbered: bool
) -> list[list[Series]]:
    """Each block's columns without charges, statistics and further measures of the same cells."""
    found = [series for block in blocks for series in block if series.quantity != OTHER]
    # The capacity axis of a voltage curve may stand beside the cells.
    level = {(s.kind, s.direction) for s in found if s.is_stated and not counts_up(s.preview)}
    found = [s for s in found if (s.kind, s.direction) not in level or not counts_up(s.preview)]
    left = {s.at: s for s in _without_efficiencies(_without_statistics(without_charges(found)))}
    blocks = [
        _one_per_cell(fields, span, [left[at] for at in span if at in left]) for span in spans
    ]
    found = [series for block in blocks for series in block]
    kept = _credible(fields, found, is_numbered=is_numbered)
    return [[series for series in block if series in kept] for block in blocks]


def _credible(fields: Fields, found: list[Series], *, is_numbered: bool) -> set[Series]:
    """A column with only a name is a cell if it stands among others of about its size."""
    stated = {series for series in found if series.is_stated}
    if len(stated) == len(found):
        return stated
    worded = {s for s in found if _CELL_WORD.search(s.own_name) or s.quantity or s.direction}
    if len(found) == 1:
        return worded if is_numbered else stated
    if "voltage" in fields and "current" in fields and not worded:
        return stated
    levels = {series: np.nanmax(series.preview, initial=0) for series in found}
    are_alike = max(levels.values()) <= _MAX_LEVEL_RATIO * min(levels.values())
    if are_alike and (is_numbered or all(fades(series.preview) for series in found)):
        return set(found)
    sure = stated | {series for series in found if _CELL_WORD.search(series.own_name)}
    if len(likely := sure or {s for s in found if _CELL_CODE.fullmatch(s.own_name)}) < 2:
        return stated
    usual = np.median([levels[series] for series in likely])
    kept = sure | {series for series in found if usual / 2 < levels[series] < 2 * usual}
    return kept if len(kept) > 1 else stated


def _is_cell_name(name: str) -> bool:
    return bool(_CELL_WORD.search(name) or _CELL_CODE.fullmatch(name))


def _without_statistics(found: list[Series]) -> list[Series]:
    """Means and fits are read only where the table gives no single cell."""
    kinds = Counter((series.kind, series.direction) for series in found if series.is_stated)
    # Over the table's only capacity, such a word is part of a preamble.
    is_only = {s: not s.own_name and kinds[s.kind, s.direction] == 1 for s in found}
    texts = {s: [name for name in s.names[1:] if name and not is_only[s]] for s in found}
    # A title such as "Mean and SD" stands over all columns alike.
    shared = set.intersection(*map(set, texts.values())) if found[1:] else set()

    def having(pattern: re.Pattern[str]) -> set[Series]:
        return {s for s in found if any(pattern.search(t) for t in texts[s] if t not in shared)}

    means = having(_DERIVED)
    spreads = having(_SPREAD) | (having(_SPREAD_BESIDE_MEAN) if means else set())
    kept = [series for series in found if series not in spreads]
    return [series for series in kept if series not in means] or kept


def _without_efficiencies(found: list[Series]) -> list[Series]:
    """Coulombic efficiency, where only a name or a percent sign stands over it."""
    unnamed = {series for series in found if not series.quantity and is_efficiency(series.preview)}
    others = {series.own_name: series for series in found if series not in unnamed}
    first = next(iter(others.values()), None)
    dropped = {
        series
        for series in unnamed
        if series.own_name in others
        or (
            first
            and np.nanmedian(series.preview) > 2
            and is_efficiency_of(series.preview, first.preview)
        )
    }
    return [series for series in found if series not in dropped]


def _one_per_cell(fields: Fields, span: range, found: list[Series]) -> list[Series]:
    """Of a block's columns, those of the best kind of capacity, and one for each cell."""
    stated = [series for series in found if series.is_stated]
    plain = {series for series in stated if not series.own_name}
    named = [series for series in found if series not in plain and series.kind not in SHARES]
    if len(named) > 1 and all(series.kind in SHARES for series in stated):
        found = named
    elif plain:
        # Beside a plain capacity, "Plateau capacity" is a part of it, but "Capacity 2" is a cell.
        found = [
            s for s in stated if s in plain or ("cell" not in fields and _is_cell_name(s.own_name))
        ]
    elif len(found) <= 2 * len(stated):
        found = [series for series in found if series.is_stated or _is_cell_name(series.own_name)]
    best = min((s.kind for s in found if s.is_stated), key=CAPACITIES.index, default="")
    found = [series for series in found if series.kind == best or not series.is_stated]
    if any(series.direction < 0 for series in found):
        names = {series.names for series in found if series.direction < 0}
        found = [s for s in found if s.direction < 0 or (s.own_name and s.names not in names)]
    if best == "capacity" and all(map(_is_measure, found)):
        return found[:1]
    ranks = {at: rank for rank, (_, at) in enumerate(fields.claims.get(best, ()))}
    firsts: dict[tuple[str, ...], Series] = {}
    kept = []
    for series in sorted(found, key=lambda s: (not s.is_stated, ranks.get(s.at, len(ranks)))):
        first = firsts.setdefault(series.names, series)
        is_twin = fields.own_header(series.at) == fields.own_header(first.at)
        if first is series or (is_twin and not is_share_of(series.preview, first.preview)):
            kept.append(series)
    kept.sort(key=lambda series: series.at)
    return _discharge_of_pair(fields, span, kept) if len(kept) == 2 else kept


def _is_measure(series: Series) -> bool:
    """As "Capacity C/20" and "Capacity 1C" are, or a raw capacity and a smoothed one."""
    words = map(in_full, words_of(_C_RATE.sub(" ", series.own_name)))
    return series.is_stated and bool(series.own_name) and all(map(_MEASURE.fullmatch, words))


def _discharge_of_pair(fields: Fields, span: range, pair: list[Series]) -> list[Series]:
    """Two columns are a discharge and a charge if a third one is their ratio."""
    previews = (fields.table.preview(at) for at in span)
    for ratio in (preview for preview in previews if preview is not None):
        for discharge, charge in permutations(pair):
            if len(ratio) == len(discharge.preview) == len(charge.preview):
                known = (discharge.preview > 0) & (charge.preview > 0) & (ratio > 0)
                found = discharge.preview[known] / charge.preview[known] / ratio[known]
                if len(found) > 3 and any(np.allclose(found, to, 1e-3, 0) for to in (1, 0.01)):
                    return [replace(discharge, is_stated=True)]
    return pair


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
        if not fields.matches[cycle] and not any(
            mentions_cycle(r[cycle]) for r in table.header_rows
        ):
            table.note(
                f"It has no column of cycles, so {table.names[cycle] or 'a column'}, which counts "
                "from 1, was taken for it. If a row is not a cycle, lives count rows: add the "
                "column, or name it with --column cycle=HEADER."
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
