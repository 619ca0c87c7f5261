"""Of the columns that may hold capacities, those that are cells: one column for each."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby, pairwise, permutations, product

import numpy as np

from rul.readers.exports.headers.fields import Fields
from rul.readers.exports.headers.labels import OTHER, any_word
from rul.readers.exports.headers.recognition import in_full, words_of
from rul.readers.exports.summaries.capacities import CAPACITIES, SHARES
from rul.readers.exports.summaries.evidence import (
    are_charge_and_discharge,
    counts_up,
    growth,
    has_first_cycle_loss,
    is_efficiency,
    is_efficiency_of,
    is_share_of,
)
from rul.readers.exports.summaries.series import Series, without_charges
from rul.tabular import Table

_MAX_LEVEL_RATIO = 5  # columns that differ by more are not all capacities of one test
_MAX_GROWTH = 1.5
_NEAR = 12  # columns from a charge and a discharge, within which their efficiency stands
_DERIVED = any_word(
    r"mean|average|avg|ave|median|mittelwert|pred(icted|iction)?|fit(ted)?|simulat(ed|ion)"
    r"|smooth(ed)?",
    "平均|均值",
)
_SPREAD = re.compile(
    r"(?i)(?<![a-z])(s\.?d|std|std?\.? ?dev\w*|sem|err|error|deviation|variance|sigma)(?![a-z])"
    r"|^\W*(min|max)(imum)?\W*$|^\W*(total|sum)\W*$|标准[偏误]?差|误差|[±σ]"
)
_SPREAD_BESIDE_MEAN = re.compile(
    r"(?i)(?<![a-z])((?-i:SE|se)|ci|cv|rsd|var|upper|lower|range|min|max)\b|^n$"
)
CELL_WORD = re.compile(r"(?i)cell|battery|sample|specimen|channel|(?<![a-z])ch ?\d|电[池芯]|样品|#")
_CELL_CODE = re.compile(r"[A-Z]{0,3}[-_ ]?\d+([-_]\d+)*|[A-Z]")
# What tells one measure of a cell's capacity from another, and no cell from another.
_MEASURE = re.compile(
    r"at|c|rate|rpt|slow|fast|cc|cv|cccv|raw|measured|smooth\w*|filtered|fit\w*|pred\w*|model\w*"
    r"|interp\w*|corrected|clean\w*|absolute|abs|true|actual|estimated?"
)
_C_RATE = re.compile(r"(?i)(?<![a-z\d])(c ?/ ?\d+|\d*[.,]\d+ ?c|[1-5] ?c)(?![a-z\d])")


def cells_among(
    fields: Fields, spans: Sequence[range], blocks: list[list[Series]], *, is_numbered: bool
) -> list[list[Series]]:
    """Each block's columns without charges, statistics and further measures of the same cells."""
    found = [series for block in blocks for series in block if series.quantity != OTHER]
    # The capacity axis of a voltage curve may stand beside the cells.
    level = {(s.kind, s.direction) for s in found if s.is_stated and not counts_up(s.preview)}
    found = [s for s in found if (s.kind, s.direction) not in level or not counts_up(s.preview)]
    left = {s.at: s for s in _without_efficiencies(_without_statistics(without_charges(found)))}
    blocks = [_one_per_cell(fields, [left[at] for at in span if at in left]) for span in spans]
    found = _without_unnamed_charges(fields, [series for block in blocks for series in block])
    kept = {series.at: series for series in _credible(fields, found, is_numbered=is_numbered)}
    return [[kept[at] for at in span if at in kept] for span in spans]


def _credible(fields: Fields, found: list[Series], *, is_numbered: bool) -> set[Series]:
    """A column with only a name is a cell if it stands among others of about its size."""
    stated = {series for series in found if series.is_stated}
    if len(stated) == len(found):
        return stated
    worded = {s for s in found if CELL_WORD.search(s.own_name) or s.quantity or s.direction}
    if len(found) == 1:
        return worded if is_numbered else stated
    if "voltage" in fields and "current" in fields and not worded:
        return stated
    levels = {series: np.nanmax(series.preview, initial=0) for series in found}
    are_alike = max(levels.values()) <= _MAX_LEVEL_RATIO * min(levels.values())
    if all(growth(series.preview) > _MAX_GROWTH for series in found):
        return stated  # resistances or overpotentials
    if are_alike and (is_numbered or all(growth(series.preview) < 1 for series in found)):
        return set(found)
    sure = stated | {series for series in found if CELL_WORD.search(series.own_name)}
    if len(likely := sure or {s for s in found if _CELL_CODE.fullmatch(s.own_name)}) < 2:
        return stated
    usual = np.median([levels[series] for series in likely])
    kept = sure | {series for series in found if usual / 2 < levels[series] < 2 * usual}
    return kept if len(kept) > 1 else stated


def _is_cell_name(name: str) -> bool:
    return bool(CELL_WORD.search(name) or _CELL_CODE.fullmatch(name))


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
    # Under a repeated name, even one that fades is told by its low first cycle.
    dropped |= {
        series
        for before, series in pairwise(found)
        if not series.quantity and series.names == before.names
        if has_first_cycle_loss(series.preview) and not has_first_cycle_loss(before.preview)
    }
    return [series for series in found if series not in dropped]


def _one_per_cell(fields: Fields, found: list[Series]) -> list[Series]:
    """Of a block's columns, those of the best kind of capacity, and one for each cell."""
    stated = [series for series in found if series.is_stated]
    plain = {s for s in stated if not s.own_name and (s.quantity or s.direction)}
    named = [
        series
        for series in found
        if series.kind not in SHARES
        and (_is_cell_name if series.is_stated else CELL_WORD.search)(series.own_name)
    ]
    if len(named) > 1 and plain and all(series.kind in SHARES for series in plain):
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
        is_twin = fields.own_header(series.at) in (fields.own_header(first.at), "")
        if first is series or (is_twin and not is_share_of(series.preview, first.preview)):
            kept.append(series)
    return sorted(kept, key=lambda series: series.at)


def _is_measure(series: Series) -> bool:
    """As "Capacity C/20" and "Capacity 1C" are, or a raw capacity and a smoothed one."""
    words = map(in_full, words_of(_C_RATE.sub(" ", series.own_name)))
    return series.is_stated and bool(series.own_name) and all(map(_MEASURE.fullmatch, words))


def _without_unnamed_charges(fields: Fields, found: list[Series]) -> list[Series]:
    """Of neighbours that are one cell's charge and discharge by their values, the discharge."""
    table, taken = fields.table, {series.at for series in found}
    kept: list[Series] = []
    for _, group in groupby(found, lambda series: series.names):
        alike = list(group)
        pairs = list(zip(alike[::2], alike[1::2], strict=False))
        discharges = []
        for first, second in pairs if len(alike) % 2 == 0 else ():
            if discharge := _by_efficiency(table, first, second, taken):
                discharges.append(discharge)
            elif are_charge_and_discharge(first.preview, second.preview):
                smaller = min(first, second, key=lambda series: np.nansum(series.preview))
                discharges.append(replace(smaller, is_stated=True))
        kept += discharges if len(discharges) == len(pairs) > 0 else alike
    if len(kept) < len(found):
        table.note(
            "Two columns under one name rise and fall together, so they were taken for one cell's "
            "charge and discharge."
        )
    elif len(kept) == 2:
        if discharge := _by_efficiency(table, kept[0], kept[1], taken):
            return [discharge]
        first, second = kept
        if first.at + 1 == second.at and (
            first.names == second.names or are_charge_and_discharge(first.preview, second.preview)
        ):
            table.note(
                "Two similar columns were read as two cells. If they are one cell's charge and "
                "discharge, name the discharge, as in "
                f'--column "capacity={fields.reference(second.at)}".'
            )
    return kept


def _by_efficiency(table: Table, first: Series, second: Series, taken: set[int]) -> Series | None:
    """The discharge, if a column nearby is its ratio to the charge."""
    near = range(max(first.at - _NEAR, 0), min(second.at + _NEAR, len(table.names)))
    others = [table.preview(at) for at in near if at not in taken]
    for ratio, (discharge, charge) in product(others, permutations((first, second))):
        if ratio is not None and len(ratio) == len(discharge.preview) == len(charge.preview):
            known = (discharge.preview > 0) & (charge.preview > 0) & (ratio > 0)
            found = discharge.preview[known] / charge.preview[known] / ratio[known]
            if len(found) > 3 and any(np.allclose(found, to, 1e-3, 0) for to in (1, 0.01)):
                return replace(discharge, is_stated=True)
    return None
