"""From one file to the pieces of cells that it holds."""

import re
from collections import defaultdict
from functools import partial
from pathlib import Path

from rul.errors import RulError
from rul.readers.exports import neware
from rul.readers.exports.grouping import common_stem, group_pieces
from rul.readers.exports.headers.fields import Fields, clean_name, header_score
from rul.readers.exports.options import ReadOptions
from rul.readers.exports.per_cycle import holds_cycles, read_cycle_pieces
from rul.readers.exports.pieces import Piece
from rul.readers.exports.samples.sample_tables import holds_samples, read_sample_pieces
from rul.tabular import read_tables

# Maccor's extension is the number of the channel.
_EXTENSIONS = re.compile(
    r"(?i)((\.bdf)?\.(csv|tsv|txt|tab|dat|asc|mpt|bdf|xlsx|xlsm|xlsb|xls|ods|parquet|pq|ndax?|\d{3})"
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
        tables = read_tables(path, partial(header_score, options=options))
    sheets = [Fields(table, options) for table in tables]
    complete = [fields for fields in sheets if not fields.lacking]
    summaries = [fields for fields in complete if holds_cycles(fields)]
    sampled = [fields for fields in complete if fields not in summaries and holds_samples(fields)]
    if not sampled and not summaries:
        raise max(sheets, key=lambda fields: len(fields.claims)).not_understood()
    used = (
        [fields for fields in sampled or summaries if not _is_aside(fields)] or sampled or summaries
    )
    unread = [
        f"Sheet {fields.table.sheet} was not read: its columns are not those of the others."
        for fields in sheets
        if len(fields.claims) > 1 and fields not in used and not _is_aside(fields)
    ]

    stem = file_stem(path)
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
