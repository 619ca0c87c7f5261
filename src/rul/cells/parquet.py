"""One cell's cycles as a Parquet file."""

from collections import defaultdict
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from rul.cells import columns
from rul.cells.curve_layout import read_by_layout, rows_of, write_with_layout
from rul.errors import RulError

# pandas 2 keeps text as objects, and has no public way to build a table from blocks.
_IS_PANDAS_2 = pd.__version__.startswith("2.")
if not _IS_PANDAS_2:
    from pandas.api.internals import create_dataframe_from_blocks

    _TEXT = pd.StringDtype(na_value=np.nan)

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
    write_with_layout(table, curves, path)


def read_cycles(path: Path) -> pd.DataFrame:
    return table_of(read_columns(path))


def read_columns(path: Path) -> dict[str, Any]:
    try:
        with pa.OSFile(str(path)) as source:
            file = pq.ParquetFile(source, pre_buffer=False)
            curves, names = read_by_layout(source, file.metadata), file.schema_arrow.names
            others = [name for name in names if name not in curves] if curves else None
            table = file.read(others, use_threads=False)
    except (pa.ArrowException, OSError) as error:
        raise RulError(
            f"{path}: it is damaged, cut short or no Parquet file ({error}). "
            "Copy it again, or run `rul prepare` on the original data."
        ) from None
    found = curves | {
        name: _from_arrow(column, name, path)
        for name, column in zip(table.column_names, table.columns, strict=True)
        if not name.startswith("__index_level_")
    }
    return {name: found[name] for name in names if name in found}


def table_of(arrays: Mapping[str, Any]) -> pd.DataFrame:
    """A table of equally long NumPy or pandas arrays, without pandas' slow look at each."""
    if _IS_PANDAS_2:
        return pd.DataFrame(dict(arrays))
    listed, blocks = list(arrays.values()), []
    places_of_kind = defaultdict(list)
    for at, values in enumerate(listed):
        if isinstance(values, np.ndarray):
            places_of_kind[values.dtype].append(at)
        else:
            blocks.append((values, np.array([at], dtype=np.intp)))
    for places in places_of_kind.values():
        block = np.concatenate([listed[at][None] for at in places])
        blocks.append((block, np.array(places, dtype=np.intp)))
    rows = pd.RangeIndex(len(listed[0]) if listed else 0)
    return create_dataframe_from_blocks(blocks, rows, _header(tuple(arrays)).view())


@lru_cache(maxsize=16)
def _header(names: tuple[str, ...]) -> pd.Index:
    header = pd.Index(names)
    header.get_indexer_for(names[:1])  # builds the look-up table, which its views then share
    return header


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
            return column.to_numpy()
    elif pa.types.is_null(kind):
        return np.full(len(column), None if name in columns.CURVES else np.nan)
    if name in columns.CURVES:
        return _curves_from_arrow(column.combine_chunks(), name, path)
    if name in _NUMERIC or name.endswith(("_ah", "_s", "_a")):
        try:
            return column.cast(pa.float64()).to_numpy()
        except pa.ArrowException:
            raise RulError(f"{path}: {name} holds {kind}. Store it as numbers.") from None
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        return column.to_numpy() if _IS_PANDAS_2 else _TEXT.__from_arrow__(column)
    series = column.to_pandas()
    return series.to_numpy() if isinstance(series.dtype, np.dtype) else series.array


def _curves_from_arrow(column: pa.Array, name: str, path: Path) -> np.ndarray:
    try:
        lengths = column.value_lengths().fill_null(0).to_numpy()
        values = column.flatten().cast(pa.float32(), safe=False).to_numpy(zero_copy_only=False)
    except (AttributeError, pa.ArrowException):
        raise RulError(
            f"{path}: {name} holds {column.type}. Store a list of numbers in each row."
        ) from None
    points = lengths[lengths > 0]
    if not points.size:
        return np.full(len(column), None)
    if points.min() != points.max():
        raise RulError(
            f"{path}: the curves of {name} have from {points.min()} to {points.max()} "
            "points. Interpolate them all onto one grid."
        )
    return rows_of(values.reshape(points.size, -1), lengths > 0)
