"""Reading curves straight from the bytes of a Parquet file that rul wrote.

Arrow decodes a list value by value, which is most of the time of reading a cell. Stored plainly
in one page, a column's values are simply its last bytes. A note in the footer gives their shape,
and a checksum of that note and of the bytes before the values shows that it still holds. Other
programs ignore the note; a file without a valid one is left to Arrow.
"""

import json
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

_SHAPES_KEY, _CHECKSUM_KEY = b"rul.curve_shapes", b"rul.curve_checksum"
_UNSET = b"--------"
_VALUE = np.dtype("<f4")

# For each column: the points of a curve, and the rows that have none.
_Shapes = Mapping[str, tuple[int, list[int]]]


def write_with_layout(table: pa.Table, curves: list[str], path: Path) -> None:
    """Write `table`, whose columns `curves` are lists of 32-bit floats."""
    lists = {name: table[name].chunk(0) for name in curves}
    shapes = {name: shape for name in curves if (shape := _shape(lists[name]))}
    note, sink = json.dumps(shapes).encode(), pa.BufferOutputStream()
    with pq.ParquetWriter(
        sink,
        table.schema,
        compression="none",
        use_dictionary=False,
        write_statistics=False,
        data_page_size=2**30,
    ) as writer:
        writer.write_table(table)
        writer.add_key_value_metadata({_SHAPES_KEY: note, _CHECKSUM_KEY: _UNSET})
    written = sink.getvalue()
    content, footer = np.frombuffer(written, np.uint8), pq.read_metadata(pa.BufferReader(written))
    checksum, plain = zlib.crc32(note), True
    for name, start, middle, stop in _places(footer, shapes):
        checksum = zlib.crc32(content[start:middle].data, checksum)
        # Not so where Arrow has begun a second page.
        plain &= np.array_equal(content[middle:stop], lists[name].values.to_numpy().view(np.uint8))
    footer_at = len(content) - footer.serialized_size - 8
    before, unset, after = content[footer_at:].tobytes().rpartition(_UNSET)
    with path.open("wb") as file:
        file.write(content[:footer_at].data)
        file.write(before + (b"%08x" % checksum if plain else unset) + after)


def read_by_layout(file: pa.NativeFile, footer: pq.FileMetaData) -> dict[str, np.ndarray]:
    """The curve columns that the file's note vouches for."""
    notes = footer.metadata or {}
    try:
        shapes = json.loads(notes[_SHAPES_KEY])
        places = list(_places(footer, shapes))
    except (LookupError, ValueError, TypeError, RecursionError):
        return {}
    checksum = zlib.crc32(notes[_SHAPES_KEY])
    for _, start, middle, stop in places:
        if not 0 <= start <= middle <= stop <= file.size():
            return {}
        checksum = zlib.crc32(file.read_at(middle - start, start), checksum)
    if notes.get(_CHECKSUM_KEY) != b"%08x" % checksum:
        return {}
    curves = {}
    for name, _, middle, stop in places:
        points, absent = shapes[name]
        block = np.frombuffer(file.read_at(stop - middle, middle), _VALUE).reshape(-1, points)
        present = np.ones(footer.num_rows, dtype=bool)
        present[absent] = False
        curves[name] = rows_of(block, present)
    return curves


def rows_of(block: np.ndarray, present: np.ndarray) -> np.ndarray:
    """A curve column whose rows are views of one block, which is far faster than an array a row."""
    views = np.fromiter(block, dtype=object, count=len(block))
    if len(block) == len(present):
        return views
    entries = np.full(len(present), None)
    entries[present] = views
    return entries


def _shape(column: pa.ListArray) -> tuple[int, list[int]] | None:
    lengths = np.diff(column.offsets.to_numpy())
    points = np.unique(lengths[lengths > 0])
    return (int(points[0]), np.flatnonzero(lengths == 0).tolist()) if len(points) == 1 else None


def _places(footer: pq.FileMetaData, shapes: _Shapes) -> Iterator[tuple[str, int, int, int]]:
    """Where each column starts, where its values start, and where it ends."""
    if footer.num_row_groups != 1:
        return
    group = footer.row_group(0)
    for chunk in map(group.column, range(group.num_columns)):
        name, _, inner = chunk.path_in_schema.partition(".")
        if name not in shapes or inner != "list.element":
            continue
        if chunk.compression == "UNCOMPRESSED" and chunk.physical_type == "FLOAT":
            points, absent = shapes[name]
            size = (footer.num_rows - len(absent)) * points * _VALUE.itemsize
            stop = chunk.data_page_offset + chunk.total_compressed_size
            yield name, chunk.data_page_offset, stop - size, stop
