import pandas as pd
import pytest

from rul.benchmark.table import bootstrap_interval
from rul.cells.tables import write_cycle_tables
from rul.cli import main
from tests.cell_makers import fading_cell


def test_it_holds_out_each_of_few_cells_resumes_and_refuses_other_settings(tmp_path, capsys):
    write_cycle_tables([fading_cell(f"c{n}", n) for n in (100, 130, 190)], tmp_path / "cells")
    words = ["benchmark", "--out", str(tmp_path / "out"), "--data", f"custom={tmp_path / 'cells'}"]
    words += ["--models", "mean_life", "dual_cnn", "--set", "evaluation.cycles=[20,40]"]
    assert main([*words, "--seeds", "0"]) == 0
    assert "dual_cnn on custom, seed 0: not run" in capsys.readouterr().err
    assert main([*words, "--seeds", "0", "1"]) == 0
    assert "mean_life on custom, seed 0: already done" in capsys.readouterr().err

    (row,) = pd.read_csv(tmp_path / "out" / "results.csv").to_dict("records")
    # Each life against the mean of the other two: off by 60, 15 and 75.
    assert (row["score"], row["baseline"], row["seeds"], row["seed_sd"]) == (50, 50, 2, 0)
    assert (row["bootstrap_low"], row["bootstrap_high"]) == (15, 75)
    assert "| each cell in turn (3) | mean_life |" in (tmp_path / "out" / "results.md").read_text()

    assert main([*words, "intervals.level=0.5", "--seeds", "0"]) == 1
    assert "other `intervals` settings" in capsys.readouterr().err


def test_the_bootstrap_draws_cells_not_rows():
    errors, cells = pd.Series([3.0] * 500 + [-4.0] * 500), pd.Series(["a"] * 500 + ["b"] * 500)
    assert bootstrap_interval(errors, cells, power=2) == pytest.approx((3, 4))
