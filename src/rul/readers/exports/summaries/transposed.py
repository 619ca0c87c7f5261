"""Tables with a row a cell and a column a cycle."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa

from rul.readers.exports.headers.labels import OTHER, read_label
from rul.tabular import Table
from rul.wording import listed

_NUMBERED = re.compile(r"(\D*?)[ _#]*(\d+)(?:\.0)?[ _]*(\D*)")
_AGE = re.compile(r"(?i)|cyc(les?)?|efc|days?|weeks?|months?")
_MIN_COLUMNS = 4


def upright(table: Table) -> Table:
    """The table with a column a cell, if its headers count up as in "cycle 0, cycle 100, ..."."""
    if len(table.names) <= _MIN_COLUMNS or not _NUMBERED.fullmatch(table.names[-1]):
        return table
    found = {
        at: parts for at, name in enumerate(table.names) if (parts := _NUMBERED.fullmatch(name))
    }
    words, ages = (
        {parts[1] + parts[3] for parts in found.values()},
        [int(p[2]) for p in found.values()],
    )
    first = table.names[0]
    if len(found) < _MIN_COLUMNS or len(words) > 1 or ages != sorted(set(ages)) or 0 in found:
        return table
    if (
        not _AGE.fullmatch(word := words.pop())
        or not len(table)
        or read_label(first).quantity == OTHER
    ):
        return table
    if not word and table.preview(0) is not None:
        return table  # a column of cycles, and cells 1, 2, 3, 4
    word = word or (first if first and _AGE.fullmatch(first) else "cycle")
    names = [word, *table.texts(0)]
    rows = zip(*(table.texts(at) for at in found), strict=True)
    columns = [pa.chunked_array([texts], pa.string()) for texts in (list(map(str, ages)), *rows)]
    others = [name for at, name in enumerate(table.names) if at and name and at not in found]
    note = "Each row was read as a cell, and each column as a cycle."
    note += f" Left out: {listed(others)}; give these in a sheet, as --cells FILE." * bool(others)
    return replace(
        table,
        names=names,
        units=[""] * len(names),
        columns=columns,
        lines=np.array(list(found)) + 1,
        header_rows=[names],
        notes=[*table.notes, note],
    )
