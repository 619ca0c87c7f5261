"""Delimited text: finding the separator, and splitting lines of any length."""

import csv
import re
from collections.abc import Sequence
from contextlib import suppress
from functools import cache

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as pacsv

from rul.errors import RulError
from rul.tabular import limits
from rul.tabular.decoding import to_utf8
from rul.tabular.layout import Header, HeaderScore, find_header
from rul.tabular.sections import Section, read_sections, section_below
from rul.tabular.table import Table

_SEPARATORS = ("\t", ";", ",", "|", " ")
_QUOTED_LINE = re.compile(rb'(?m)^"([^"\n]*+(?:""[^"\n]*+)*+)"[,;\t]*$')
_HEAD_BYTES = 1 << 20
_FIRST_LOOK_LINES = 40
_SMALL_BYTES = 1 << 15
_BLOCK_BYTES = 1 << 22


def read_delimited(
    content: bytes, source: str, score: HeaderScore, numeric: bool, free_form: bool
) -> list[Table]:
    content, code_page = to_utf8(content, source)
    if _has_lines_in_quotes(_head(content)):
        content = _QUOTED_LINE.sub(lambda line: line[1].replace(b'""', b'"'), content)

    def read(start: int, stop: int | None) -> Section:
        text = content.split(b"\n", start)[-1] if start else content
        if stop is not None:
            text = b"\n".join([*text.split(b"\n", stop - start)[: stop - start], b""])
        head = _head(text)
        lines = [line.decode(errors="replace") for line in head]
        separator, header = _find_layout(lines, score, source, numeric)
        offset = sum(len(line) + 1 for line in head[: header.first_data_row])
        limits.check_shape(source, text.count(b"\n"), len(header.names))
        body: bytes | memoryview = memoryview(text)[offset:]
        if separator == " ":
            body = re.sub(rb"(?m)^ | $", b"", re.sub(rb"[ \t]+", b" ", body))
        elif text.find(f'{separator} "'.encode(), offset) >= 0:
            body = bytes(body).replace(f'{separator} "'.encode(), f'{separator}"'.encode())
        header = header.shifted(start)
        columns, short_lines, notes = _split_body(body, separator, header, source)
        section = section_below(
            header, columns, source, score, free_form=free_form, separator=separator
        )
        table = section.table
        if short_lines and (short := np.intersect1d(short_lines, table.lines)).size:
            notes.append(
                f"{len(short)} lines have too few fields, the first being line {short[0]}; "
                "their last columns are taken as empty."
            )
        table.code_page = code_page
        table.notes.extend(notes)
        return section

    return read_sections(read, free_form=free_form)


def _head(content: bytes) -> list[bytes]:
    lines = content[:_HEAD_BYTES].split(b"\n", limits.HEADER_SEARCH_LINES)
    return lines[: limits.HEADER_SEARCH_LINES]


def _has_lines_in_quotes(lines: Sequence[bytes]) -> bool:
    """As when a spreadsheet has opened the file as one column and saved it again."""
    last = [line for line in lines[-20:] if line]
    if 2 * sum(_QUOTED_LINE.fullmatch(line) is not None for line in last) <= len(last):
        return False
    # One column of numbers with a decimal comma is in quotes too, but has no list of names.
    quoted = filter(None, map(_QUOTED_LINE.fullmatch, lines))
    return any(re.search(rb"[^\d,][,;\t|]|[;\t|]|,.*,", line[1]) for line in quoted)


def _find_layout(
    lines: Sequence[str], score: HeaderScore, source: str, numeric: bool
) -> tuple[str, Header]:
    if not any(line.strip() for line in lines):
        raise RulError(f"{source}: the file is empty. Export it again.")
    cached_score = cache(score)
    found: list[tuple[str, Header]] = []
    for count in (_FIRST_LOOK_LINES, len(lines)):
        text = "".join(lines[:count])
        found = []
        for separator in _SEPARATORS:
            # Spaces separate the columns only where nothing else does.
            if separator == " " and any(
                header.rank[0] > 1 or header.rank[1] for _, header in found
            ):
                break
            if separator in text or separator == ",":
                rows = [_split_line(line, separator) for line in lines[:count]]
                if header := find_header(rows, lambda row: cached_score(tuple(row)), numeric):
                    found.append((separator, header))
        if any(header.is_clear and header.row < 5 and header.rank[1] for _, header in found):
            break
    if not found:
        raise RulError(
            f"{source}: it has no row of column names in its first "
            f"{limits.HEADER_SEARCH_LINES:,} lines. Add one above the numbers."
        )
    return max(found, key=lambda pair: pair[1].rank)


def _split_line(line: str, separator: str) -> list[str]:
    if separator == " ":
        # A unit in brackets belongs to the name before it.
        return re.findall(r'"[^"]*"|\S+(?: [\[(][^\s\d]+[\])])?', line) or [""]
    fields = line.split(separator)
    if '"' in line:
        with suppress(csv.Error):
            fields = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return list(map(str.strip, fields))


def _split_body(
    body: bytes | memoryview, separator: str, header: Header, source: str
) -> tuple[list[pa.ChunkedArray], list[int], list[str]]:
    """Columns of text with a row for every line, the lines with too few fields, and notes."""
    width = len(header.names)
    start = bytes(body[: 1 << 16]).decode(errors="replace")
    if not start:
        return [pa.chunked_array([], pa.string())] * width, [], []
    if len(body) < _SMALL_BYTES and '"' not in start:
        # Arrow's reader takes longer to start than Python to split a small file.
        lines = start.removesuffix("\n").split("\n")
        if {line.count(separator) for line in lines} == {width - 1}:
            fields = separator.join(lines).split(separator)
            split = [pa.chunked_array([fields[at::width]], pa.string()) for at in range(width)]
            return split, [], []
    widths = [len(_split_line(line, separator)) for line in start.split("\n")[:50] if line.strip()]
    usual = max([*widths, width], key=widths.count) if separator != " " else width
    names = [str(at) for at in range(usual)]
    irregular: dict[int, str] = {}

    def keep_irregular(row: pacsv.InvalidRow) -> str:
        irregular[row.number - 1] = row.text
        return "skip"

    try:
        parsed = pacsv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            pacsv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
            pacsv.ParseOptions(
                delimiter=separator,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=keep_irregular,
            ),
            pacsv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid as error:
        raise RulError(
            f"{source}: its lines cannot be split into columns ({error}). "
            "Look for a quote that is never closed."
        ) from None
    columns = parsed.columns
    if not irregular and usual == width:
        _check_last_quote(columns[-1], header, source)
        return columns, [], []
    rows = {
        at: _split_irregular(text, separator, at, header, source) for at, text in irregular.items()
    }
    notes = []
    last = parsed.num_rows + len(irregular) - 1
    if (
        last in rows
        and body[-1:] != b"\n"
        and len(rows[last]) < usual
        and re.search(r"\d", irregular[last])
    ):
        rows[last] = []
        notes.append(f"The last line ({header.first_data_row + last + 1}) is cut short; left out.")
    short = [at for at, row in rows.items() if 1 < len(row) < usual and any(row)]
    short_lines = [] if header.indent else [header.first_data_row + at + 1 for at in short]
    return _merge(columns, rows, width), short_lines, notes


def _split_irregular(text: str, separator: str, at: int, header: Header, source: str) -> list[str]:
    if "\n" in text.rstrip() and text.count('"') % 2:
        raise _open_quote(header.first_data_row + at + 1, source)
    return _split_line(text.replace("\n", " "), separator)


def _check_last_quote(column: pa.ChunkedArray, header: Header, source: str) -> None:
    """A quote left open in the last column swallows the rest of the file without an error."""
    if len(column) and column[-1].as_py().endswith("\n") and column[-1].as_py().count("\n") > 1:
        raise _open_quote(header.first_data_row + len(column), source)


def _open_quote(line: int, source: str) -> RulError:
    return RulError(f"{source}: line {line} opens a quote that is never closed. Remove it.")


def _merge(
    columns: list[pa.ChunkedArray], irregular: dict[int, list[str]], width: int
) -> list[pa.ChunkedArray]:
    """Put the irregular rows back in their places. One more column gathers what has no header."""
    usual_rows = len(columns[0])
    is_irregular = np.zeros(usual_rows + len(irregular), dtype=bool)
    is_irregular[list(irregular)] = True
    order = np.where(is_irregular, usual_rows + is_irregular.cumsum(), (~is_irregular).cumsum()) - 1
    empty = pa.chunked_array([pa.repeat("", usual_rows)])
    surplus = pc.binary_join_element_wise(*columns[width:], "") if columns[width:] else empty
    columns = [*columns[:width], *[empty] * (width - len(columns)), surplus]
    rows = [
        [*row[:width], *[""] * (width - len(row)), "".join(row[width:])]
        for row in irregular.values()
    ]
    for at, column in enumerate(columns):
        if irregular:
            added = pa.array([row[at] for row in rows], pa.string())
            columns[at] = pa.chunked_array([*column.chunks, added]).take(order)
    return columns
