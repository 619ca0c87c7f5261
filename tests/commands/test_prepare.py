import subprocess
import sys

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
    assert (cell.soh.round(9).tolist(), cell.end_of_life) == ([0.95, 0.85], 20)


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
