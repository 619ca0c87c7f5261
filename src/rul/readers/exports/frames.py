"""A pandas DataFrame in place of a file."""

import os

import pandas as pd
import pyarrow as pa

from rul.tabular import Table

Source = str | os.PathLike[str] | pd.DataFrame


def table_of_frame(frame: pd.DataFrame, source: str) -> Table:
    """Levels of the index that have a name count as columns; lists and arrays are left out."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    named = [(name, frame.index.get_level_values(name).to_series()) for name in levels]
    names, arrays = [], []
    for name, column in (*named, *frame.items()):
        if (array := _array(column)) is not None:
            parts = name if isinstance(name, tuple) else (name,)
            names.append(" ".join(map(str, parts)).strip())
            arrays.append(array)
    return Table.from_arrow(pa.Table.from_arrays(arrays, names=names), source)


def _array(column: pd.Series) -> pa.Array | None:
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # numbers and text in one column
        array = pa.array(column.astype(str).where(column.notna(), None), pa.string())
    if pa.types.is_dictionary(array.type):
        array = array.cast(array.type.value_type)
    if isinstance(array.type, pa.BaseExtensionType):  # periods and intervals
        return pa.array(column.astype(str), pa.string())
    return None if pa.types.is_nested(array.type) or "binary" in str(array.type) else array
