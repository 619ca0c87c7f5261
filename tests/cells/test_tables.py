from dataclasses import fields

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from rul import Cell, RulError
from rul.cells import tables
from rul.cells.tables import is_cycle_tables, read_cycle_tables, write_cycle_tables
from tests.cells.examples import make_cell

HEADER = "cell_id,nominal_capacity_ah"
ODD_NAMES = ["007", "NA", "a/b", "../up", "=1+1", "CON", "x", "X", " x", "n" * 300, "# 1", "Total"]


def by_hand(folder, index, **columns):
    (folder / "cells.csv").write_text(index, encoding="utf-8")
    table = {"cycle": [1, 2], "discharge_capacity_ah": [1.1, 1.0]} | columns
    pd.DataFrame(table).to_parquet(folder / "a.parquet")
    return folder


def test_every_field_survives(tmp_path):
    metadata = {
        "batch": 2,
        "code": "007",
        "text": "1",
        "t": -5.5,
        "split": [1],
        "ok": True,
        "=": "@",
    }
    cells = [
        make_cell(
            "full",
            cycle_life=9,
            split="val",
            simulated=True,
            metadata=metadata,
            notes=("a, b\nc", "é"),
        ),
        make_cell(
            "rule", end_of_life_fraction=0.9, nominal_capacity_ah=1 / 0.99, grid_start_v=None
        ),
        make_cell("censored", end_of_life_fraction=0.5),
    ]
    write_cycle_tables(cells, tmp_path)
    for written, read in zip(cells, read_cycle_tables(tmp_path), strict=True):
        for field in fields(Cell):
            if field.name != "cycles":
                assert getattr(read, field.name) == getattr(written, field.name)
        pd.testing.assert_frame_equal(read.cycles, written.cycles)
    index = pd.read_csv(tmp_path / "cells.csv")
    assert index["cycle_life"].fillna(0).tolist() == [9, 11, 0]
    assert index["cycle_life_source"].tolist() == ["dataset", "threshold", "threshold"]


@given(st.lists(st.text(min_size=1), min_size=1, max_size=3, unique=True))
@example(ODD_NAMES)
@example(["cell_id", "Mean"])
def test_any_name_stays_in_the_folder_and_comes_back(tmp_path_factory, names):
    folder = tmp_path_factory.mktemp("names") / "out"
    write_cycle_tables([make_cell(n, metadata={n: n}, notes=(n,)) for n in names], folder)
    read = read_cycle_tables(folder)
    assert [(c.cell_id, c.metadata, c.notes) for c in read] == [(n, {n: n}, (n,)) for n in names]
    assert list(folder.parent.iterdir()) == [folder]
    assert len({file.name.lower() for file in folder.iterdir()}) == len(names) + 1
    written = pd.read_csv(folder / "cells.csv", dtype=str, keep_default_na=False)["cell_id"]
    assert not written.str.match(r"[=+\-@]").any()


def test_a_failed_write_leaves_the_old_tables(tmp_path, monkeypatch):
    write_cycle_tables([make_cell("a")], tmp_path)
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}

    def full_disk(cycles, path):
        path.write_bytes(b"PAR1")
        raise OSError

    monkeypatch.setattr(tables, "write_cycles", full_disk)
    with pytest.raises(OSError):
        write_cycle_tables([make_cell("a"), make_cell("b")], tmp_path)
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_inputs_and_namesakes_are_not_overwritten(tmp_path):
    with pytest.raises(RulError, match="would be overwritten"):
        write_cycle_tables([make_cell("a")], tmp_path, inputs=[tmp_path / "a.parquet"])
    with pytest.raises(RulError, match="2 cells are called a"):
        write_cycle_tables([make_cell("a")] * 2, tmp_path)
    assert not is_cycle_tables(tmp_path)


def test_an_index_saved_by_a_european_spreadsheet(tmp_path):
    index = (
        "\ufeffCell ID;Nominal capacity (Ah);Cycle life;Split;lab"
        "\r\na;1,1;1.234;Primary test;x\r\n;;;;\r\n"
    )
    (cell,) = read_cycle_tables(by_hand(tmp_path, index, qdlin_ah=[[0, 1], None]))
    assert (cell.nominal_capacity_ah, cell.end_of_life, cell.split) == (1.1, 1234, "primary_test")
    assert cell.metadata == {"lab": "x"}
    np.testing.assert_array_equal(cell.curves("qdlin_ah"), [[0, 1], [np.nan, np.nan]])


@pytest.mark.parametrize(
    ("index", "columns", "message"),
    [
        (f"{HEADER},format_version\na,1,2\n", {}, "format version 2.*Upgrade"),
        ("name,format_version\na,2\n", {}, "format version 2.*Upgrade"),
        (f"{HEADER}\na,1\na,1\n", {}, "cell a has 2 rows"),
        (f"{HEADER}\nb,1\n", {}, r"b\.parquet: no such file"),
        (f"{HEADER}\n../a,1\n", {}, "no plain file name"),
        (f"{HEADER}\na,\n", {}, "no nominal_capacity_ah"),
        (f"{HEADER}\na,-1\n", {}, "positive"),
        (f"{HEADER},cycle_life\na,1,2.5\n", {}, "whole number"),
        (f"{HEADER},cycle_life\na,1,9\nb,1", {}, "cut short"),
        (f"{HEADER}\n", {}, "lists no cells"),
        ("cell_id,size\na,1\n", {}, "one column called nominal_capacity_ah"),
        (f"{HEADER}\na,1\n", {"qdlin_ah": [[0, 1], [0, 1, 2]]}, "from 2 to 3 points"),
        (f"{HEADER}\na,1\n", {"qdlin_ah": [1.0, 2.0]}, "list of numbers"),
        (f"{HEADER}\na,1\n", {"discharge_capacity_ah": ["x", "y"]}, "as numbers"),
        (f"{HEADER}\na,1\n", {"cycle": [2, 1]}, r"a\.parquet.*rising"),
    ],
)
def test_faults_of_tables_written_by_hand(tmp_path, index, columns, message):
    with pytest.raises(RulError, match=message):
        read_cycle_tables(by_hand(tmp_path, index, **columns))


def test_a_truncated_parquet_file(tmp_path):
    file = by_hand(tmp_path, f"{HEADER}\na,1\n") / "a.parquet"
    file.write_bytes(file.read_bytes()[:-20])
    with pytest.raises(RulError, match=r"a\.parquet.*cut short"):
        read_cycle_tables(tmp_path)
