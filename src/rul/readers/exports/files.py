"""From one file to the pieces of cells that it holds."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from pathlib import Path

from rul.errors import RulError
from rul.readers.exports import neware
from rul.readers.exports.grouping import common_stem, group_pieces
from rul.readers.exports.headers.fields import Fields, clean_name, header_score
from rul.readers.exports.layouts import sort_sheets
from rul.readers.exports.options import ReadOptions
from rul.readers.exports.pieces import Piece
from rul.readers.exports.samples.sample_tables import read_sample_pieces
from rul.readers.exports.summaries.per_cycle import read_cycle_pieces
from rul.tabular import Table, read_tables
from rul.tabular.footers import without_sums_below

# Maccor's extension is the number of the channel.
_EXTENSIONS = re.compile(
    r"(?i)((\.bdf)?\.(csv|tsv|txt|tab|dat|asc|mpt|bdf|xlsx|xlsm|xlsb|xls|ods|parquet|pq|ndax?|pkl|pickle"
    r"|\d{3})"
    r"(\.gz)?|\.gz)$"
)
# Sheets that a cycler fills one after another when a test outgrows one.
_CONTINUED_SHEET = re.compile(r"(?i)(channel[_ -]?[\d-]*\d|detail(?:_\d+){3}|record)(_\d+)?")
# Sheets that a cycler writes beside its records.
_ASIDE_SHEET = re.compile(
    r"(?i)stat(is|s)|info|summary|^(step|cycle|unit|test|log|idle|aux.*)s?([_\d-]{4,})?$"
)


def has_table_extension(path: Path) -> bool:
    return _EXTENSIONS.search(path.name) is not None


def file_stem(path: Path) -> str:
    return clean_name(_EXTENSIONS.sub("", path.name)) or "cell"


def read_pieces(path: Path, options: ReadOptions) -> list[Piece]:
    source = str(path)
    if path.suffix.lower() in neware.SUFFIXES:
        tables = [neware.read_neware(path, source)]
    else:
        found = read_tables(path, partial(header_score, options=options))
        tables = [without_sums_below(table) for table in found]
    return pieces_of_tables(tables, source, file_stem(path), options)


def pieces_of_tables(
    tables: Sequence[Table], source: str, stem: str, options: ReadOptions
) -> list[Piece]:
    """`stem` names a cell that neither a column nor a sheet does."""
    sheets = [Fields(table, options) for table in tables]
    sampled, summaries = sort_sheets(sheets)
    if not sampled and not summaries:
        raise max(sheets, key=lambda fields: len(fields.claims)).not_understood()
    used = (
        [fields for fields in sampled or summaries if not _is_aside(fields)] or sampled or summaries
    )
    unread = [
        f"Sheet {fields.table.sheet} was not read: its columns are not those of the others."
        for fields in sheets
        if len(fields.claims) > 1
        and not _is_aside(fields)
        and all(fields.table.sheet != other.table.sheet for other in used)
    ]

    pieces = []
    for fields in used:
        found = read_sample_pieces(fields) if sampled else read_cycle_pieces(fields)
        for piece in found:
            piece.name = piece.name or (clean_name(fields.table.sheet or "") if used[1:] else stem)
            piece.notes += unread
        pieces += found
    if not pieces:
        raise RulError(f"{source}: it holds no full cycle. Give at least one discharge capacity.")
    if used[1:] and not any(piece.named_by_content for piece in pieces):
        _name_sheets(pieces, stem)
    for piece in pieces:
        piece.file = source
    return pieces


def _is_aside(fields: Fields) -> bool:
    return _ASIDE_SHEET.search(fields.table.sheet or "") is not None


def _name_sheets(pieces: list[Piece], stem: str) -> None:
    """Sheets that continue one another take the workbook's name; others are a cell each."""
    matches = [_CONTINUED_SHEET.fullmatch(piece.name) for piece in pieces]
    if all(matches) and len({match and match[1] for match in matches}) == 1:
        groups = [(stem, pieces)]
    else:
        batches = defaultdict(list)
        for piece in pieces:
            piece.file = piece.source
            batches[common_stem(piece.name)].append(piece)
        groups = list(group_pieces(batches.values(), stem, in_folder=True))
    for name, members in groups:
        for piece in members:
            piece.name = name if len(groups) > 1 else stem
            piece.named_by_content = len(groups) > 1
