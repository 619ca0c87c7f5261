"""From one file to the pieces of cells that it holds."""

import re
from functools import partial
from pathlib import Path

from rul.readers.exports import neware
from rul.readers.exports.headers.fields import clean_name, header_score
from rul.readers.exports.options import ReadOptions
from rul.readers.exports.pieces import Piece
from rul.readers.exports.sheets import pieces_of_tables
from rul.tabular import read_tables

# Maccor's extension is the number of the channel.
_EXTENSIONS = re.compile(
    r"(?i)((\.bdf)?\.(csv|tsv|txt|tab|dat|asc|mpt|bdf|xlsx|xlsm|xlsb|xls|ods|parquet|pq|ndax?|pkl|pickle"
    r"|\d{3})"
    r"(\.gz)?|\.gz)$"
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
        tables = read_tables(path, partial(header_score, options=options), free_form=True)
    return pieces_of_tables(tables, source, file_stem(path), options)
