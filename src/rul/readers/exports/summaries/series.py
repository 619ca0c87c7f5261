"""What each column of numbers holds, going by all rows of its header."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import count, takewhile

import numpy as np

from rul.readers.exports.headers.aliases import Unit
from rul.readers.exports.headers.fields import Fields, clean_name
from rul.readers.exports.headers.labels import CYCLE, OTHER, Label, read_label
from rul.readers.exports.summaries.evidence import (
    are_charge_and_discharge,
    are_proportional,
    is_efficiency,
)

# A title or a sheet's name rules out a capacity only with one of these: "RPT" or "Life" does not.
_OTHER_TITLE = re.compile(r"(?i)eff|\bce\b|energy|volt|resist|imped|效率|能量|电压|内阻|[(\[]")
_NO_UNIT = re.compile(r"(?i)[\W_]*|units?|n")
_MAX_HEADING_WORDS = 4  # a longer text is a figure's caption, which names all that it shows
_MAX_NAME_ROWS = 3


@dataclass(frozen=True, eq=False)
class Series:
    """A column that may hold one cell's capacities.

    Attributes:
        quantity: a kind of capacity, or "" if nothing says which.
        is_stated: its own header says that it is a capacity, and not just a title.
        texts: what stands over it in each row of the header, from the top, with what that says.
        own_name: the text that says what it is, without quantity and unit.
    """

    at: int
    quantity: str
    is_stated: bool
    direction: int
    unit: Unit | None
    texts: tuple[tuple[str, Label], ...]
    own_name: str
    preview: np.ndarray

    @property
    def kind(self) -> str:
        """A percent sign alone makes it a state of health."""
        return self.quantity or ("soh" if self.unit else "capacity")

    @cached_property
    def names(self) -> tuple[str, ...]:
        """Each of `texts` as part of a cell's name. "Fast charge" stays whole over a discharge."""
        return tuple(
            label.name
            if label.quantity or label.unit or 0 != label.direction == self.direction
            else text
            for text, label in self.texts
        )


def block_series(
    fields: Fields, columns: range, candidates: Sequence[int], *, one_of_several: bool
) -> list[Series]:
    """What the headers say of the `candidates` among a block's `columns`."""
    table = fields.table
    rows = [row[columns.start : columns.stop] for row in table.header_rows]
    captions = [_caption(row) if one_of_several else "" for row in rows]
    beside = _name_beside(fields, columns) if one_of_several else ""
    found = []
    for at in candidates:
        texts, titles, is_labelled = [], {table.sheet or ""}, False
        for row, caption, places in zip(
            table.header_rows[::-1], captions[::-1], table.filled_places[::-1], strict=True
        ):
            text = fields.own_header(at) if row[at] == table.names[at] else row[at]
            # A merged field is saved in the first of its columns.
            if not (text or caption) and is_labelled and (left := bisect(places, at)):
                text = row[places[left - 1]]
                titles |= {text} if places[left - 1] < candidates[0] else set()
            texts.append(text or caption)
            is_labelled |= bool(row[at])
        if is_labelled or (one_of_several and at == candidates[0]):
            found.append(_series(fields, at, [beside, *texts[::-1]], titles))
    return _with_replicates(fields, found, candidates)


def _with_replicates(
    fields: Fields, found: list[Series], candidates: Sequence[int]
) -> list[Series]:
    """With the columns that have no header, if each name is merged over several, as Prism's are."""
    headed, unheaded = {s.at for s in found}, {*candidates} - {s.at for s in found}
    if len(headed) < 2 or not all(at + 1 in unheaded for at in headed):
        return found
    every = []
    for series in found:
        every.append(series)
        for at in takewhile(unheaded.__contains__, count(series.at + 1)):
            values = fields.table.preview(at)
            if values is None or is_efficiency(values) or are_proportional(values, series.preview):
                return found
            if not 0.7 < np.nanmax(values) / (np.nanmax(series.preview) or 1) < 1 / 0.7:
                return found
            every.append(replace(series, at=at, preview=values))
    return every


def _series(fields: Fields, at: int, texts: list[str], titles: set[str]) -> Series:
    table, header = fields.table, fields.own_header(at)
    own_row = texts.index(header) if header and header in texts else len(texts)
    labels = [
        _outer_label(text) if row < own_row else read_label(text, as_name=fields.is_lettered(text))
        for row, text in enumerate(texts)
    ]
    own = labels[own_row] if own_row < len(labels) else Label()
    typed = read_label(re.sub(r"^[\d\s.,+-]*", "", table.texts(at, [0])[0]))  # as in "98.5%"
    unit = read_label(table.units[at]) if table.units[at] else typed
    if unit.unit:
        unit = unit._replace(name=own.name)
    else:
        unit = Label("" if own.quantity or _NO_UNIT.fullmatch(table.units[at]) else OTHER)
    values = table.preview(at)
    preview = np.full(1, np.nan) if values is None else np.abs(values)
    # The nearer to the numbers a text stands, the more it counts.
    pairs = [pair for pair in zip(texts, labels, strict=True) if pair[1].quantity != CYCLE][::-1]
    near = [unit, *(label for text, label in pairs if text == header or text not in titles)]
    far = [*(label for text, label in pairs if text in titles), _outer_label(table.sheet or "")]
    far = [label for label in far if _fits_values(label, preview)]
    stated = next((label for label in near + far if label.quantity), Label())
    with_unit = stated if stated.unit else next((label for label in near + far if label.unit), own)
    quantity = stated.quantity
    if quantity == "capacity" and with_unit.unit:
        quantity = with_unit.quantity or "soh"
    is_stated = any(
        label.quantity or label.unit or (label.direction and not label.name) for label in near
    )
    return Series(
        at,
        OTHER if own.hints_other and not is_stated else quantity,
        is_stated,
        next((label.direction for label in near if label.direction), 0),
        with_unit.unit if (with_unit.quantity or "soh") == (quantity or "soh") else None,
        tuple(zip(map(clean_name, texts), labels, strict=True)),
        stated.name if stated.quantity and stated in near else own.name,
        preview,
    )


def _fits_values(title: Label, values: np.ndarray) -> bool:
    """A sheet called "Capacity retention" may hold capacities all the same."""
    if title.quantity == "soh" or (title.unit and not title.quantity):
        first = np.nanmax(values[:10], initial=0)
        return bool(0.7 < first < 1.3 or 70 < first < 130)
    return title.quantity != CYCLE


def _outer_label(text: str) -> Label:
    label = read_label(text)
    is_heading = _OTHER_TITLE.search(text) and len(text.split()) <= _MAX_HEADING_WORDS
    return Label(name=text) if label.quantity == OTHER and not is_heading else label


def _caption(texts: list[str]) -> str:
    """A block's name may stand over any of its columns."""
    filled = list(dict.fromkeys(filter(None, texts)))
    return filled[0] if len(filled) == 1 and read_label(filled[0]).name else ""


def _name_beside(fields: Fields, columns: range) -> str:
    """A block's name in a column of its own: as the header, in the first rows or in every row."""
    table = fields.table
    for at in columns:
        match, preview = fields.matches[at], table.preview(at)
        is_text = preview is None or (np.isfinite(preview).sum() == 1 and not table.names[at])
        if is_text and (match is None or match.quantity in ("cell", "chemistry")):
            texts = [text for text in table.categories(at)[1] if text]
            if len(texts) <= _MAX_NAME_ROWS and (name := " ".join(texts) or table.names[at]):
                return name
    return ""


def without_charges(found: list[Series]) -> list[Series]:
    """In "Fast charge" the word is part of a name, unless the table has a discharge to match."""
    found = _lettered_discharges(found)
    has_discharge = any(series.direction < 0 for series in found)
    others = {series.names for series in found if series.direction <= 0}
    kept = []
    for series in found:
        if series.direction > 0:
            is_pure = any(label.direction > 0 and not label.name for _, label in series.texts)
            if has_discharge or is_pure or series.names in others:
                continue
            series = replace(series, direction=0)
        kept.append(series)
    return kept


def _lettered_discharges(found: list[Series]) -> list[Series]:
    """Only the discharges, if all columns come in pairs such as "Cell 1 C" and "Cell 1 D"."""
    if [series.own_name for series in found] == ["C", "D"]:  # these may be two cells as well
        is_pair = are_charge_and_discharge(found[0].preview, found[1].preview)
        return [replace(found[1], is_stated=True)] if is_pair else found
    ends = [re.fullmatch(r"(.*\d)[ _-]+([CD])", series.own_name) for series in found]
    pairs = Counter(end and end[1] for end in ends)
    are_distinct = len({series.own_name for series in found}) == len(found)
    if None in pairs or set(pairs.values()) != {2} or not are_distinct:
        return found
    return [
        replace(series, is_stated=True)
        for series, end in zip(found, ends, strict=True)
        if end and end[2] == "D"
    ]


def _are_numbers(texts: Sequence[str]) -> bool:
    return re.fullmatch(r"\d*([.:/ -]\d*)+", "".join(texts)) is not None


def cell_names(found: Sequence[Series]) -> list[str]:
    """Each cell's name, from as few rows of the header as tell the cells apart."""
    rows = list(zip(*(series.names for series in found), strict=True))
    # A row of masses or dates above the names is the last resort.
    order = sorted(range(len(rows)), key=lambda at: (_are_numbers(rows[at]), -at))
    chosen: list[int] = []
    names = [""] * len(found)
    for at in order:
        parts = zip(*(rows[row] for row in sorted([*chosen, at])), strict=True)
        longer = [" ".join(dict.fromkeys(filter(None, part))) for part in parts]
        if len(set(longer)) > len(set(names)):
            chosen, names = [*chosen, at], longer
    repeated = {name for name, times in Counter(names).items() if times > 1 or not name}
    return [
        f"{name} column {series.at + 1}".strip() if name in repeated else clean_name(name)
        for name, series in zip(names, found, strict=True)
    ]
