"""Where a table's header is, and which rows below it are data."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

HeaderScore = Callable[[Sequence[str]], int]

_VALUE = re.compile(r"[-+−(]?\s*[.,]?\d[\d\s.,:/'eEdT+\-−)]*(?: ?[A-Za-zµ%°]{1,3})?")
_SUMMARY = re.compile(
    r"(grand |sub)?(totals?|sum(me)?|average|avg|mean|median|min(imum)?|max(imum)?|st(d|dev)"
    r"|gesamt|mittelwert|合计|总计|平均)\W*",
    re.IGNORECASE,
)
_REMARK = re.compile(r"\s|^[`*=_-]{3}|^(?i:end|eof)$")
UNIT = re.compile(
    r"(?i)[-=_ ]+|[mµμuk]?(s|sec|min|h|v|a|[aw].?hr?(/g)?|ohms?|Ω)|(°|deg ?)?[cfk]|%|#|hh:mm:ss"
)
_SETTLED_AFTER_ROWS = 30
_FOOTER_ROWS = 20


@dataclass(frozen=True)
class Header:
    """`row` and `first_data_row` count from 0. Headers compare by `rank`."""

    row: int
    first_data_row: int
    names: list[str]
    units: list[str]
    above: list[str]
    indent: int  # of the innermost level, where cycles, steps and records are nested
    rank: tuple[int, int, int]


def is_value(text: str) -> bool:
    """True for what looks like a number, a date or a duration."""
    return _VALUE.fullmatch(text) is not None


def find_header(rows: Sequence[list[str]], score: HeaderScore, numeric: bool) -> Header | None:
    """The row that names most known columns; failing that, the last row of words above numbers."""
    best, data_rows = None, 0
    for at, row in enumerate(rows):
        filled = [text for text in row if text]
        values = sum(map(is_value, filled))
        data_rows = data_rows + 1 if values and best and len(row) >= len(best.names) - 1 else 0
        if best and data_rows > _SETTLED_AFTER_ROWS and best.rank[0] > 1:
            break
        if len(filled) == values or (best and best.rank[0] > 1 and 2 * values >= len(filled)):
            continue
        known = score(row)
        if known or not values:
            header = _header_at(rows, at, known, score, numeric)
            if best is None or header.rank > best.rank:
                best = header
    return best


def _header_at(
    rows: Sequence[list[str]], at: int, known: int, score: HeaderScore, numeric: bool
) -> Header:
    names = [_without_comment_sign(rows[at][0], score), *rows[at][1:]]
    below = [later for later in range(at + 1, min(at + 6, len(rows))) if any(rows[later])]
    units: list[str] = []
    first_data_row = at + 1
    if below and _is_unit_row(rows[below[0]]) and (numeric or not rows[below[0]][0]):
        units, first_data_row = rows[below[0]], below.pop(0) + 1
    above = rows[at - 1] if at else []
    indent = _indent(rows[at])
    nested = 0 < _indent(above) < indent and score(above) > 0
    width = sum(map(bool, names))
    fits = [
        (not numeric or any(map(is_value, rows[later]))) and 2 * len(rows[later]) > width
        for later in below[:4]
    ]
    # Known names count only over data: a line of settings in a preamble may hold some too.
    rank = (known if any(fits) or not below else 0, int(any(fits[:1]) and width > 1), width)
    return Header(at, first_data_row, names, units, above, indent if nested else 0, rank)


def _without_comment_sign(name: str, score: HeaderScore) -> str:
    """The sign stays where it makes another known column of the name, as in "% capacity"."""
    bare = name.lstrip("#% ")
    return name if name.startswith("%") and score([name, bare]) > 1 else bare


def _indent(row: Sequence[str]) -> int:
    return next((at for at, text in enumerate(row) if text), 0)


def _is_unit_row(row: Sequence[str]) -> bool:
    filled = [text for text in row if text]
    units = sum(UNIT.fullmatch(text.strip("[]()")) is not None for text in filled)
    return any(row[1:]) and not any(map(is_value, filled)) and 2 * units >= len(filled)


def data_rows(columns: Sequence[pa.ChunkedArray], header: Header) -> tuple[np.ndarray, list[str]]:
    """A mask of the rows that hold data, and the labels of summary rows left out at the end."""
    keep = np.zeros(len(columns[0]), dtype=bool)
    for column in columns:
        keep |= _mask(pc.not_equal(column, ""))
        if keep.all():
            break
    for column in columns[: header.indent]:
        keep &= _mask(pc.equal(column, ""))
    for repeated in (header.names, header.units):
        # Files that were joined end to end bring their headers along.
        named = [pair for pair in zip(columns, repeated, strict=False) if pair[1]][:2]
        if len(named) == 2:
            keep &= ~np.logical_and(*(_mask(pc.equal(column, name)) for column, name in named))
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
    return keep, summaries[::-1]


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


def _mask(condition: pa.ChunkedArray) -> np.ndarray:
    return condition.to_numpy(zero_copy_only=False)
