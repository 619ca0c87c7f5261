import errno
import subprocess
import sys

import pandas as pd
import pytest

from rul import read_cells
from tests.command_line import rul_command
from tests.readers.exports.records import CAPACITIES_AH, record, save


def prepare(*words):
    return rul_command("prepare", *words)


def test_from_an_export_to_tables_and_a_report_without_torch(tmp_path):
    path = save(tmp_path / "in, [1]" / "é.csv", record())
    code = "import sys, rul.cli; sys.exit(rul.cli.main() or 'torch' in sys.modules)"
    command = [sys.executable, "-c", code, "prepare", path, "--out", tmp_path / "out"]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", check=True)
    assert "assumed 2 Ah" in done.stderr
    assert "é: 4 cycles" in done.stdout
    assert {f.name for f in (tmp_path / "out").iterdir()} == {
        "cells.csv",
        "é.parquet",
        "report.html",
    }
    assert read_cells(tmp_path / "out")[0].capacity_ah == pytest.approx(CAPACITIES_AH)
    assert list(path.parent.iterdir()) == [path]


def test_one_bad_file_is_named_and_the_rest_prepared(tmp_path, capsys):
    save(tmp_path / "good.csv", record())
    (tmp_path / "bad.xlsx").write_bytes(b"PK\x03\x04")
    for _ in range(2):  # the output lies inside the input and is not read back
        assert prepare(tmp_path, "--out", tmp_path / "out") == 1
        assert "bad.xlsx: the workbook is damaged" in capsys.readouterr().err
        assert [cell.cell_id for cell in read_cells(tmp_path / "out")] == ["good"]
    assert "bad.xlsx" in (tmp_path / "out" / "report.html").read_text(encoding="utf-8")


def test_options_reach_the_reader(tmp_path):
    (tmp_path / "a.csv").write_text("n,x=y\n1,95\n20,85\n")
    options = (
        "--column cycle=n --column capacity=x=y --unit capacity=mAh"
        " --nominal-ah 0.1 --end-of-life 0.9"
    )
    assert prepare(tmp_path / "a.csv", "--out", tmp_path / "out", *options.split()) == 0
    (cell,) = read_cells(tmp_path / "out")
    assert (cell.soh.round(9).tolist(), cell.end_of_life) == ([0.95, 0.85], 11)


@pytest.mark.parametrize(
    ("path", "out", "message"),
    [
        ("absent", "out", "no such file"),
        (".", ".", "both an input and the output"),
        ("cells.csv", ".", "would be overwritten"),
        (".", "cells.csv", "Give a folder"),
    ],
)
def test_refusals_write_nothing(tmp_path, capsys, path, out, message):
    (tmp_path / "cells.csv").write_text("cycle,capacity\n1,2\n")
    assert prepare(tmp_path / path, "--out", tmp_path / out) == 1
    assert message in capsys.readouterr().err
    assert [file.read_text() for file in tmp_path.iterdir()] == ["cycle,capacity\n1,2\n"]


@pytest.fixture
def prepared(tmp_path):
    """A folder of cycle tables to whose index the user has added, and the command that made it."""
    (tmp_path / "a.csv").write_text("cell,cycle,Ah\nA,1,2\nA,2,1.9\nB,1,2\n")
    words = (tmp_path / "a.csv", "--out", tmp_path / "out")
    assert prepare(*words) == 0
    index = tmp_path / "out" / "cells.csv"
    pd.read_csv(index).assign(split=["train", "test"], design="X").to_csv(index, index=False)
    return index, words


def test_preparing_again_keeps_what_was_added_to_the_index(prepared):
    index, words = prepared
    assert prepare(*words, "--nominal-ah", "2.1") == 0
    found = [(c.nominal_capacity_ah, c.split, c.metadata) for c in read_cells(index.parent)]
    assert found == [(2.1, "train", {"design": "X"}), (2.1, "test", {"design": "X"})]
    assert not index.with_suffix(".csv.bak").exists()
    before = index.read_bytes()
    words[0].write_text("cell,cycle,Ah,design\nA,1,2,Y\n")
    assert prepare(*words) == 0
    assert read_cells(index.parent)[0].metadata == {"design": "Y"}
    assert index.with_suffix(".csv.bak").read_bytes() == before


def test_a_full_disk_is_one_message_and_costs_nothing(prepared, capsys, monkeypatch):
    def fill(cycles, path):
        raise OSError(errno.ENOSPC, "Error writing bytes to file")

    index, words = prepared
    before = {file: file.read_bytes() for file in index.parent.iterdir()}
    monkeypatch.setattr("rul.cells.tables.write_cycles", fill)
    assert prepare(*words) == 1
    assert "A.parquet: No space left on device. Free some" in capsys.readouterr().err
    assert {file: file.read_bytes() for file in index.parent.iterdir()} == before


@pytest.mark.parametrize("name", ["config.yaml", "predictions.csv", "report.html", "cells.csv"])
def test_anothers_results_are_not_overwritten(tmp_path, capsys, name):
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / name).write_text("mine")
    assert prepare(save(tmp_path / "a.csv", record()), "--out", tmp_path / "out") == 1
    assert "another --out" in capsys.readouterr().err
    assert [file.read_text() for file in (tmp_path / "out").iterdir()] == ["mine"]


def test_many_files_and_a_sheet_print_few_lines(tmp_path, capsys):
    for number in range(30):
        (tmp_path / f"cell{number}.csv").write_text(f"cycle,capacity\n1,2.{number}1\n2,2\n")
    (tmp_path / "sheet.csv").write_text("cell,design\ncell1,A\ncell77,B\n")
    assert prepare(tmp_path, "--cells", tmp_path / "sheet.csv", "--out", tmp_path / "out") == 0
    lines = capsys.readouterr().err.splitlines()
    assert len(lines) < 15 and any("no cell that was read: cell77" in line for line in lines)
    assert read_cells(tmp_path / "out")[1].metadata == {"design": "A"}
