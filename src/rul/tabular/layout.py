"""Where a table's header is, and which rows below it are data."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rul.tabular.numbers import EMPTY, is_missing_text

HeaderScore = Callable[[Sequence[str]], int]

_VALUE = re.compile(r"[-+−(]?\s*[.,]?\d[\d\s.,:/'eEdT+\-−±)]*(?: ?[A-Za-zµ%°]{1,3})?")
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum(me)?|average|avg|mean|median|min(imum)?|max(imum)?|st(d|dev)"
    r"|gesamt|mittelwert|合计|总计|平均)\W*",
    re.IGNORECASE,
)
_REMARK = re.compile(r"\s|^[`*=_-]{3}|^(?i:end|eof)$")
UNIT = re.compile(
    r"(?i)[-=_ ]+|[mµμuk]?(s|sec|min|h|v|a| ?[aw].?hr?(\W*(k?g|cm)[\W\d⁻¹²]*)?|ohms?|Ω)"
    r"|(°|deg ?)?[cfk]|%|#|hh:mm:ss|units?|n"
)
_PLAIN_NUMBER = re.compile(r"[-+−]?[\d.,]*\d\.?([eE][-+]?\d+)?")
# The first column of a worksheet copied from Origin.
_ROW_LABEL = re.compile(r"(?i)(long |short )name|units|comments|f\(x\)=?|sparklines")
_SETTLED_AFTER_ROWS = 30
_MANY_COLUMNS = 10
_FOOTER_ROWS = 20
_MAX_ROWS_ABOVE = 4
_MAX_ROWS_BELOW = 6
_MIN_TABLE_ROWS = 3


@dataclass(frozen=True)
class Header:
    """Rows count from 0. Headers compare by `rank`.

    Attributes:
        rows: the row of names with the rows of text above and below it, but for that of units.
        title: a single text in the row above the names, or "".
        indent: of the innermost level, where cycles, steps and records are nested.
        previous_stop: the row after the end of another table above this one; 0 if there is none.
    """

    row: int
    first_data_row: int
    names: list[str]
    units: list[str]
    rows: list[list[str]]
    title: str
    indent: int
    rank: tuple[int, int, int]
    previous_stop: int

    @property
    def is_clear(self) -> bool:
        """It names several known columns, or one among many, as that of a wide table does."""
        return self.rank[0] > 1 or (self.rank[0] == 1 and self.rank[2] > _MANY_COLUMNS)

    def shifted(self, rows: int) -> "Header":
        return replace(
            self,
            row=self.row + rows,
            first_data_row=self.first_data_row + rows,
            previous_stop=self.previous_stop and self.previous_stop + rows,
        )


def is_value(text: str) -> bool:
    """True for what looks like a number, a date or a duration."""
    return _VALUE.fullmatch(text) is not None


def is_word(text: str) -> bool:
    """True for a text that is neither a value nor a mark for a missing one."""
    return not is_value(text) and bool(re.search(r"[^\W\d]", text)) and not is_missing_text(text)


def find_header(rows: Sequence[list[str]], score: HeaderScore, numeric: bool) -> Header | None:
    """The row that names most known columns; failing that, the last row of words above numbers."""
    best, data_rows, previous_stop = None, 0, 0
    for at, row in enumerate(rows):
        filled = [text for text in row if text]
        values = sum(map(bool, map(_VALUE.fullmatch, filled)))
        data_rows = data_rows + 1 if values and best and len(row) >= len(best.names) - 1 else 0
        if best and data_rows > _SETTLED_AFTER_ROWS and best.is_clear:
            break
        if best and best.rank[0] and data_rows >= _MIN_TABLE_ROWS and 2 * values > len(filled):
            previous_stop = at + 1
        if len(filled) == values or (best and best.rank[0] > 1 and 2 * values >= len(filled)):
            continue
        known = score(row)
        if (known or not values) and previous_stop <= at:
            header = _header_at(rows, at, previous_stop, known, score, numeric)
            if best is None or header.rank > best.rank:
                best = header
    return best


def _header_at(
    rows: Sequence[list[str]], at: int, top: int, known: int, score: HeaderScore, numeric: bool
) -> Header:
    names = [_without_comment_sign(rows[at][0], score), *rows[at][1:]]
    if numeric and _ROW_LABEL.fullmatch(names[0]) and "name" in names[0].lower():
        names[0] = ""
    later = range(at + 1, min(at + _MAX_ROWS_BELOW + 5, len(rows)))
    below = [row for row in later if any(rows[row])]
    units: list[str] = []
    labels: list[list[str]] = []
    first_data_row = at + 1
    while below and len(labels) < _MAX_ROWS_BELOW:
        row = rows[below[0]]
        if not units and _is_unit_row(row) and (numeric or not row[0]):
            units = row
        elif numeric and _is_label_row(row, names, [rows[row] for row in below[1:]], score):
            labels.append(["" if _ROW_LABEL.fullmatch(row[0]) else row[0], *row[1:]])
        else:
            break
        first_data_row = below.pop(0) + 1
    previous = rows[at - 1] if at else []
    indent = _indent(rows[at])
    nested = 0 < _indent(previous) < indent and score(previous) > 0
    width = sum(map(bool, names))
    fits = [
        (not numeric or any(map(is_value, rows[row]))) and 2 * len(rows[row]) > width
        for row in below[:4]
        if row < first_data_row + 5
    ]
    # Known names count only over data: a line of settings in a preamble may hold some too.
    rank = (known if any(fits) or not fits else 0, int(any(fits[:1]) and width > 1), width)
    above = [row for row in rows[max(at - _MAX_ROWS_ABOVE, top) : at] if any(row) and not nested]
    titles = [text for row in above[-1:] for text in row if text]
    count = max(map(len, (names, *labels)))
    stack = [[*row, *[""] * count][:count] for row in (*above, names, *labels, units)]
    return Header(
        at,
        first_data_row,
        _filled_names(stack[:-1], len(above), score) if numeric else names,
        stack[-1],
        stack[:-1],
        titles[0] if len(titles) == 1 else "",
        indent if nested else 0,
        rank,
        top,
    )


def _filled_names(rows: list[list[str]], at: int, score: HeaderScore) -> list[str]:
    """A header of several rows has gaps where its fields are merged."""
    names = []
    for texts in zip(*rows, strict=True):
        name = next(filter(None, texts[at:]), "")
        names.append(texts[at - 1] if not name and at and score([texts[at - 1]]) else name)
    return names


def _is_label_row(
    row: list[str], names: list[str], later: list[list[str]], score: HeaderScore
) -> bool:
    """Whether a row below the names goes on naming the columns, as Origin's comments do."""
    if _ROW_LABEL.fullmatch(row[0]):
        return True
    if names[0] and _PLAIN_NUMBER.fullmatch(row[0]):
        return False
    filled = [at for at, text in enumerate(row) if text and not is_missing_text(text)]
    first = next((at for at, name in enumerate(names) if name), 0)
    if any(_PLAIN_NUMBER.fullmatch(row[at]) for at in filled):
        # Cells 1, 2 and 3 under one merged or repeated name, with nothing in the cycle's column.
        own = [names[at] for at in filled if at < len(names)]
        if first in filled or len({*filter(None, own)}) == len(filled):
            return False
    elif all(re.search(r"\d[-/:.]\d.*[-/:.]\d", row[at]) for at in filled):
        return False  # dates, or nothing at all
    for data in later:
        numbers = {at for at, text in enumerate(data) if _PLAIN_NUMBER.fullmatch(text)}
        if first in numbers or (len(numbers) > 1 and not any(map(is_value, row))):
            # What stands over a column of text, or of names with gaps, is its first entry.
            others = (at for at in filled if at not in numbers and at < len(data))
            is_entry = any(at == first or is_word(data[at]) or is_value(row[at]) for at in others)
            return not is_entry and score(row) < 2
    return False


def _without_comment_sign(name: str, score: HeaderScore) -> str:
    """The sign stays where it makes another known column of the name, as in "% capacity"."""
    bare = name.lstrip("#% ")
    return name if name.startswith("%") and score([name, bare]) > 1 else bare


def _indent(row: Sequence[str]) -> int:
    return next((at for at, text in enumerate(row) if text), 0)


def _is_unit_row(row: Sequence[str]) -> bool:
    filled = [text for text in row if text]
    units = sum(UNIT.fullmatch(text.strip("[]()")) is not None for text in filled)
    is_lettered = {"A", "B"} <= set(filled)  # cells, not amperes
    is_text = any(row[1:]) and not any(map(is_value, filled))
    return is_text and not is_lettered and 2 * units >= len(filled)


def data_rows(
    columns: Sequence[pa.ChunkedArray], header: Header
) -> tuple[np.ndarray, np.ndarray, list[str]]:
    """Masks of the rows of data and of repeated headers, and the labels of closing summary rows."""
    keep = np.zeros(len(columns[0]), dtype=bool)
    for column in columns:
        keep |= _mask(pc.not_equal(column, EMPTY))
        if keep.all():
            break
    for column in columns[: header.indent]:
        keep &= _mask(pc.equal(column, EMPTY))
    repeated = np.zeros(len(keep), dtype=bool)
    for texts in (header.names, header.units):
        # Files that were joined end to end bring their headers along.
        named = [pair for pair in zip(columns, texts, strict=False) if pair[1]][:2]
        if len(named) == 2 and (first := _equals(*named[0])).any():
            repeated |= first & _equals(*named[1])
    keep &= ~repeated
    comment = _mask(pc.starts_with(columns[0], "# "))
    if len(columns) > 1 and comment.any():
        keep &= ~comment | _mask(pc.match_substring_regex(columns[1], r"^\d"))
    summaries = []
    for row in np.flatnonzero(keep)[: -_FOOTER_ROWS - 1 : -1]:
        label = _footer_label(columns, row)
        if label is None:
            break
        keep[row] = False
        if re.search(r"\w", label):
            summaries.append(label)
    return keep, repeated, summaries[::-1]


def could_end_a_table(text: str) -> bool:
    """Whether a row that starts with `text` might be taken for a comment or a summary."""
    return text.startswith("#") or _SUMMARY.fullmatch(text) is not None


def _footer_label(columns: Sequence[pa.ChunkedArray], row: int) -> str | None:
    """The first word of a row of totals, or a closing remark; None for a row of data."""
    filled = [(column, text) for column in columns if (text := column[row].as_py())]
    column, label = next((entry for entry in filled if not is_value(entry[1])), (None, ""))
    if column is None or (row and column[row - 1].as_py() == label):
        return None  # a cell may well be called Max
    is_remark = len(filled) == 1 and _REMARK.search(label)
    return label if is_remark or _SUMMARY.fullmatch(label) else None


def _equals(column: pa.ChunkedArray, text: str) -> np.ndarray:
    return _mask(pc.equal(column, pa.scalar(text, pa.string())))


def _mask(condition: pa.ChunkedArray) -> np.ndarray:
    return condition.to_numpy(zero_copy_only=False)
