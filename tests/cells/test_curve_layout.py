import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rul.cells.curve_layout import read_by_layout
from rul.cells.parquet import read_cycles, write_cycles


def cycles(present, points):
    values = np.arange(len(present) * points, dtype=np.float32).reshape(-1, points)
    curves = [row if there else None for row, there in zip(values, present, strict=True)]
    return pd.DataFrame({"qdlin_ah": curves, "cycle": range(len(present)), "tdlin_c": curves[::-1]})


def read_directly(path):
    with pa.OSFile(str(path)) as file:
        return set(read_by_layout(file, pq.read_metadata(path)))


@settings(max_examples=25, deadline=None)
@given(st.lists(st.booleans(), min_size=1, max_size=30), st.sampled_from([1, 10, 256, 1000]))
def test_rul_and_pandas_read_what_was_written(tmp_path_factory, present, points):
    path, table = tmp_path_factory.mktemp("layout") / "a.parquet", cycles(present, points)
    write_cycles(table, path)
    assert read_directly(path) == ({"qdlin_ah", "tdlin_c"} if any(present) else set())
    pd.testing.assert_frame_equal(read_cycles(path), table, check_exact=True)
    pd.testing.assert_frame_equal(pd.read_parquet(path), table, check_exact=True)


@pytest.mark.parametrize("rows", [[1, 0, 2], [2, 1, 0], [0, 2]])
@pytest.mark.parametrize(
    "options",
    [{}, {"compression": "none", "use_dictionary": False, "write_statistics": False}],
)
def test_a_note_that_another_program_carried_over_misleads_nobody(tmp_path, rows, options):
    path, table = tmp_path / "a.parquet", cycles([True, False, True], 10)
    write_cycles(table, path)
    notes = {k: v for k, v in pq.read_metadata(path).metadata.items() if k.startswith(b"rul.")}
    pq.write_table(pq.read_table(path).take(rows).replace_schema_metadata(notes), path, **options)
    pd.testing.assert_frame_equal(read_cycles(path), table.iloc[rows].reset_index(drop=True))


def test_more_rows_than_fit_a_page(tmp_path):
    table = cycles([True] * 25_000, 2)
    write_cycles(table, tmp_path / "a.parquet")
    read = np.stack(read_cycles(tmp_path / "a.parquet")["qdlin_ah"])
    np.testing.assert_array_equal(read.ravel(), np.arange(50_000))


def test_tables_that_were_read_can_be_changed_independently(tmp_path):
    write_cycles(cycles([True], 2), tmp_path / "a.parquet")
    first, second = (read_cycles(tmp_path / "a.parquet") for _ in range(2))
    first.loc[0, "cycle"], first.columns.name = 7, "changed"
    assert (first["cycle"][0], second["cycle"][0], second.columns.name) == (7, 0, None)
