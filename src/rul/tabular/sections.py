"""Several tables below one another in a file or sheet, as in a cycler's report."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from rul.errors import RulError
from rul.tabular.footers import without_footer
from rul.tabular.layout import Header, HeaderScore, data_rows, is_value, is_word
from rul.tabular.numbers import EMPTY
from rul.tabular.table import Table

_MAX_SECTIONS = 100
_MAX_TEXT_ROWS = 100_000
_MAX_NESTED_ROWS = 7
_MAX_PREAMBLE_ROWS = 100
_BEFORE_LETTERS = pa.scalar("@")  # digits and signs sort before it
_MAX_SUMMARY_ROWS = 3  # so few rows under a label or header are the user's sums, not data


class Section(NamedTuple):
    """A table, and the rows (from 0) at which the one above it ends and the one below starts."""

    table: Table
    previous_stop: int
    next_start: int | None


def read_sections(read: Callable[[int, int | None], Section], *, free_form: bool) -> list[Table]:
    """`read` finds the clearest table between two rows. Only the first table must be readable."""
    first = read(0, None)
    tables, stop, start = [first.table], first.previous_stop, first.next_start
    while free_form and stop and len(tables) < _MAX_SECTIONS:
        section = None
        with suppress(RulError):  # then it is a preamble
            section = read(0, stop)
            tables.insert(0, section.table)
        stop = section.previous_stop if section else 0
    while start is not None:
        try:
            if len(tables) >= _MAX_SECTIONS:
                raise RulError(f"there are over {_MAX_SECTIONS} tables")
            section = read(start, None)
            if section.previous_stop:
                tables.append(read(start, section.previous_stop).table)
        except RulError as error:
            cause = str(error).removeprefix(f"{first.table.source}: ").split(". ")[0]
            for table in tables:
                table.notes.append(
                    f"The lines from {start + 1} on were left out: {cause}. "
                    "If they hold data, save them as a file of their own."
                )
            break
        tables.append(section.table)
        start = section.next_start
    return tables


def section_below(
    header: Header,
    columns: Sequence[pa.ChunkedArray],
    source: str,
    score: HeaderScore,
    *,
    free_form: bool,
    separator: str | None = None,
) -> Section:
    """From the text of all rows below the header. A column beyond the header's must be empty."""
    columns = [pc.utf8_trim_whitespace(column) for column in columns]
    keep, repeated, summaries = data_rows(columns, header)
    headings: dict[int, str] = {}
    end = None
    if free_form and not header.indent:
        headings, end = _find_breaks(columns, keep, repeated, score)
        keep[list(headings)] = False
        keep[len(keep) if end is None else end :] = False
    first_line = header.first_data_row + 1
    if not keep.all():
        columns = [column.filter(pa.array(keep)) for column in columns]
    width = len(header.names)
    table = Table(
        source,
        header.names,
        header.units,
        columns,
        np.flatnonzero(keep) + first_line,
        header.rows,
        {header.row + 1: header.title} | {row + first_line: text for row, text in headings.items()},
        separator,
        notes=[f"The row {label!r} below the table is left out." for label in summaries],
    )
    if headings:
        row, text = next(iter(headings.items()))
        table.notes.append(
            f"Lines such as {text[:40]!r} in line {row + first_line} were taken "
            "for headings, and left out."
        )
    table = without_footer(table) if free_form else table
    for surplus in table.columns[width:]:
        if not (rows := np.flatnonzero(pc.not_equal(surplus, EMPTY).to_numpy())).size:
            continue
        if end is None or len(table) > _MAX_PREAMBLE_ROWS:
            raise RulError(
                f"{source}: line {table.lines[rows[0]]} has more fields than the {width} of the "
                f"header. Name every column, and put a value that holds {separator!r}, such "
                "as a number with a decimal comma, in quotes."
            )
        # Ragged lines above another table are settings, and their names say nothing of them.
        table.names, table.header_rows = [""] * width, [[""] * width]
    table.columns = table.columns[:width]
    return Section(table, header.previous_stop, None if end is None else end + first_line - 1)


def _find_breaks(
    columns: Sequence[pa.ChunkedArray], keep: np.ndarray, repeated: np.ndarray, score: HeaderScore
) -> tuple[dict[int, str], int | None]:
    """The rows that are headings within the table, and the row at which another table starts."""
    with_words, narrower = _interruptions(columns, keep)
    if not (rows := np.union1d(with_words, narrower)).size:
        return {}, None
    texts = zip(*(column.take(rows).to_pylist() for column in columns), strict=True)
    worded = {
        row: fields
        for row, fields in zip(rows.tolist(), texts, strict=True)
        if 2 * sum(map(is_value, fields)) < sum(map(bool, fields))
    }
    numeric_rows = np.setdiff1d(np.flatnonzero(keep), list(worded), assume_unique=True)
    headings: dict[int, str] = {}
    skipped_to = 0
    for row, fields in worded.items():
        if row < skipped_to:
            continue
        filled = [text for text in fields if text]
        above = int(np.searchsorted(numeric_rows, row))
        is_followed = len(numeric_rows) - above > _MAX_SUMMARY_ROWS
        repeats = row + np.flatnonzero(repeated[row : row + _MAX_NESTED_ROWS])
        between = numeric_rows[above : np.searchsorted(numeric_rows, repeats[:1].sum())]
        following = numeric_rows[above : above + 1].tolist()
        width = sum(bool(column[at].as_py()) for at in following for column in columns)
        is_header = 1 < len(filled) > width / 2 and score(fields) > 0
        if is_header and between.size:
            # Landt puts each cycle's and step's totals, under their own headers, among the samples.
            skipped_to = int(repeats[0])
            headings |= dict.fromkeys(range(row, skipped_to), filled[0])
        elif (is_header and is_followed) or (filled[1:] and repeats.size and not between.size):
            end = int(numeric_rows[above - 1]) + 1 if above else 0
            return {at: text for at, text in headings.items() if at < end}, end
        elif row in narrower and row not in with_words:
            continue  # a cell's name may have a row of its own
        elif not any(map(is_value, filled)) and (repeats.size or is_followed):
            headings[row] = " ".join(filled)
    return headings, None


def _interruptions(
    columns: Sequence[pa.ChunkedArray], keep: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Rows with a word in the first two columns of numbers, and rows with a gap in the first."""
    for row in np.flatnonzero(keep[:50])[:10].tolist():
        numeric = (at for at, column in enumerate(columns) if is_value(column[row].as_py()))
        if probed := list(islice(numeric, 2)):
            break
    else:
        return np.empty(0, dtype=int), np.empty(0, dtype=int)
    lettered = [pc.greater(columns[at], _BEFORE_LETTERS).to_numpy() for at in probed]
    rows = np.flatnonzero(np.any(lettered, axis=0) & keep)[:_MAX_TEXT_ROWS]
    texts = zip(*(columns[at].take(rows).to_pylist() for at in probed if rows.size), strict=True)
    with_words = rows[np.array([any(map(is_word, pair)) for pair in texts], dtype=bool)]
    if not probed[0]:
        return with_words, rows[:0]
    # A narrower table below does not reach these columns.
    empty = pc.equal(columns[probed[0]], EMPTY).to_numpy() & keep
    return with_words, np.flatnonzero(empty)[:_MAX_PREAMBLE_ROWS]
