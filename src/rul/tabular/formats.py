"""Detecting a file's format from its content, and unpacking it."""

import gzip
import zlib
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from rul.errors import RulError
from rul.tabular import limits
from rul.tabular.delimited import read_delimited
from rul.tabular.layout import HeaderScore
from rul.tabular.table import Table
from rul.tabular.workbook import read_sheets

_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_tables(
    path: Path, score: HeaderScore, *, numeric: bool = True, free_form: bool = False
) -> list[Table]:
    """The file's table, or one for each sheet that is not empty.

    Args:
        score: how many of a row's texts are column names that the caller knows. The row that
            scores best is the header.
        numeric: the rows below the header hold numbers, by which they are told from a preamble.
        free_form: a file or sheet may hold headings, a footer, and tables below one another.
    """
    source = str(path)
    limits.check_bytes(source, path.stat().st_size)
    with path.open("rb") as file:
        mark = file.read(4)
    if mark == b"PAR1":
        return [_read_parquet(path, source)]
    if mark in _WORKBOOK_MARKS:
        return read_sheets(path, source, score, numeric, free_form)
    content = _gunzip(path, source) if mark[:2] == b"\x1f\x8b" else path.read_bytes()
    return read_delimited(content, source, score, numeric, free_form)


def _gunzip(path: Path, source: str) -> bytes:
    try:
        # Deflate packs at most 1032 to 1. Counting first keeps a bomb out of memory.
        if path.stat().st_size * 1032 > min(limits.SMALL_BYTES, limits.MAX_BYTES):
            _check_gzip_size(path, source)
        with gzip.open(path) as file:
            return file.read()
    except (EOFError, gzip.BadGzipFile, zlib.error) as error:
        raise RulError(
            f"{source}: the gzip file is damaged or cut short ({error}). Copy it again."
        ) from None


def _check_gzip_size(path: Path, source: str) -> None:
    size = 0
    with gzip.open(path) as file:
        while block := file.read(1 << 22):
            size += len(block)
            limits.check_bytes(source, size, packed_size=path.stat().st_size)


def _is_plain(kind: pa.DataType) -> bool:
    return not (pa.types.is_nested(kind) or "binary" in str(kind))


def _read_parquet(path: Path, source: str) -> Table:
    try:
        with pq.ParquetFile(path) as file:
            about = file.metadata
            limits.check_shape(source, about.num_rows, about.num_columns)
            size = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
            limits.check_bytes(source, size, packed_size=path.stat().st_size)
            flat = [field.name for field in file.schema_arrow if _is_plain(field.type)]
            table = file.read(columns=flat)
    except (pa.ArrowException, OSError) as error:
        raise RulError(
            f"{source}: the Parquet file is damaged or cut short ({error}). Copy it again."
        ) from None
    return Table.from_arrow(table, source)
