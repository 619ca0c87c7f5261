"""Excel and OpenDocument workbooks, a table a sheet."""

import re
import zipfile
import zlib
from pathlib import Path

import pyarrow as pa

from rul.errors import RulError
from rul.tabular import limits
from rul.tabular.layout import HeaderScore, find_header
from rul.tabular.sections import Section, read_sections, section_below
from rul.tabular.table import Table

_EXTENT = re.compile(rb'dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_HEADER_SEARCH_ROWS = 200


class _NoHeaderError(RulError):
    """A sheet without a header is passed over, if another has one."""


def read_sheets(
    path: Path, source: str, score: HeaderScore, numeric: bool, free_form: bool
) -> list[Table]:
    import fastexcel

    try:
        if zipfile.is_zipfile(path):
            _check_size(path, source)
        # From bytes, the format is told by the content and not by the extension.
        book = fastexcel.read_excel(path.read_bytes())
        tables = []
        for name in book.sheet_names:
            # As text, because a column may mix numbers, numbers stored as text and its header.
            sheet = book.load_sheet(name, header_row=None, skip_rows=0, dtypes="string")
            if sheet.total_height:
                label = f"{source}, sheet {name}" if len(book.sheet_names) > 1 else source
                for table in _tables(sheet.to_arrow(), label, score, numeric, free_form):
                    table.sheet = name
                    tables.append(table)
    except (fastexcel.FastExcelError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise RulError(
            f"{source}: the workbook is damaged, cut short or locked with a password "
            f"({str(error).splitlines()[0]}). Open it and save it again as .xlsx or CSV."
        ) from None
    if not tables:
        raise RulError(f"{source}: no sheet has a row of column names. Add one above the numbers.")
    return tables


def _tables(
    sheet: pa.RecordBatch, source: str, score: HeaderScore, numeric: bool, free_form: bool
) -> list[Table]:
    """Empty if the sheet has no header."""
    columns = [
        pa.chunked_array([column.cast(pa.string()).fill_null("")]) for column in sheet.columns
    ]

    def read(start: int, stop: int | None) -> Section:
        head = [column[start:stop][:_HEADER_SEARCH_ROWS].to_pylist() for column in columns]
        rows = [[text.strip() for text in row] for row in zip(*head, strict=True)]
        if (header := find_header(rows, score, numeric)) is None:
            raise _NoHeaderError(f"{source}: they have no row of column names")
        header = header.shifted(start)
        body = [column[header.first_data_row : stop] for column in columns]
        return section_below(header, body, source, score, free_form=free_form)

    try:
        return read_sections(read, free_form=free_form)
    except _NoHeaderError:
        return []


def _check_size(path: Path, source: str) -> None:
    with zipfile.ZipFile(path) as archive:
        members = archive.infolist()
        limits.check_bytes(
            source, sum(member.file_size for member in members), packed_size=path.stat().st_size
        )
        for member in members:
            if member.filename.startswith("xl/worksheets/") and member.filename.endswith(".xml"):
                # A sheet is held as a full rectangle, however few of its places are filled.
                with archive.open(member) as sheet:
                    extent = _EXTENT.search(sheet.read(4096))
                if extent:
                    letters = enumerate(reversed(extent[1]))
                    width = sum((letter - 64) * 26**place for place, letter in letters)
                    limits.check_shape(source, int(extent[2]), width)
