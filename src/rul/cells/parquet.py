"""One cell's cycles as a Parquet file."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rul.cells import columns
from rul.errors import RulError

_NUMERIC = (columns.CYCLE, columns.CAPACITY, columns.RESISTANCE, columns.MEAN_TEMPERATURE)


def write_cycles(cycles: pd.DataFrame, path: Path) -> None:
    curves = [name for name in cycles if name in columns.CURVES]
    table = pa.table(
        {
            name: _curves_to_arrow(cycles[name].to_numpy())
            if name in curves
            else pa.array(cycles[name])
            for name in cycles
        }
    )
    pq.write_table(
        table,
        path,
        compression="zstd",
        use_dictionary=False,
        write_statistics=False,
        use_byte_stream_split=[f"{name}.list.element" for name in curves],
    )


def read_cycles(path: Path) -> pd.DataFrame:
    try:
        with pq.ParquetFile(path, pre_buffer=False) as file:
            table = file.read(use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise RulError(
            f"{path}: it is damaged, cut short or no Parquet file ({error}). "
            "Copy it again, or run `rul prepare` on the original data."
        ) from None
    return pd.DataFrame(
        {
            name: _from_arrow(column, name, path)
            for name, column in zip(table.column_names, table.columns, strict=True)
            if not name.startswith("__index_level_")
        },
        copy=False,
    )


def _curves_to_arrow(entries: np.ndarray) -> pa.Array:
    absent = pd.isna(entries)
    lengths = np.zeros(len(entries) + 1, dtype=np.int32)
    lengths[1:][~absent] = [len(entry) for entry in entries[~absent]]
    values = np.concatenate([[], *entries[~absent]], dtype=np.float32)
    return pa.ListArray.from_arrays(lengths.cumsum(dtype=np.int32), values, mask=pa.array(absent))


def _from_arrow(column: pa.ChunkedArray, name: str, path: Path) -> Any:
    kind = column.type
    if pa.types.is_integer(kind) or pa.types.is_floating(kind):
        if name not in columns.CURVES:
            return np.array(column.to_numpy())
    elif pa.types.is_null(kind):
        return np.full(len(column), None if name in columns.CURVES else np.nan)
    if name in columns.CURVES:
        return _curves_from_arrow(column.combine_chunks(), name, path)
    if name in _NUMERIC or name.endswith(("_ah", "_s", "_a")):
        try:
            return column.cast(pa.float64()).to_numpy()
        except pa.ArrowException:
            raise RulError(f"{path}: {name} holds {kind}. Store it as numbers.") from None
    return column.to_pandas()


def _curves_from_arrow(column: pa.Array, name: str, path: Path) -> np.ndarray:
    """Rows that are views of one block, which is far faster than an array a row."""
    try:
        lengths = column.value_lengths().fill_null(0).to_numpy()
        values = column.flatten().cast(pa.float32(), safe=False).to_numpy(zero_copy_only=False)
    except (AttributeError, pa.ArrowException):
        raise RulError(
            f"{path}: {name} holds {column.type}. Store a list of numbers in each row."
        ) from None
    entries = np.full(len(column), None)
    rows = np.flatnonzero(lengths)
    if rows.size:
        points = lengths[rows]
        if points.min() != points.max():
            raise RulError(
                f"{path}: the curves of {name} have from {points.min()} to {points.max()} "
                "points. Interpolate them all onto one grid."
            )
        entries[rows] = np.fromiter(values.reshape(rows.size, -1), dtype=object, count=rows.size)
    return entries
