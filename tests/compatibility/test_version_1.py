"""Files that release 0.1 wrote, from simulated cells. They must never be written again."""

from pathlib import Path

import pandas as pd
import pytest

import rul
from rul.cli import main

HERE = Path(__file__).parent / "version_1"
EXPECTED = pd.read_csv(HERE / "expected.csv").set_index("model")


@pytest.fixture(scope="module")
def cells():
    return rul.read_cells(HERE / "cells")


def test_cycle_tables_open_whole(cells):
    (cell,) = cells
    assert (cell.cell_id, len(cell), cell.simulated) == ("simulated_09", 24, True)
    stored = pd.read_parquet(HERE / "cells" / "simulated_09.parquet")
    assert set(stored.columns) <= set(cell.cycles.columns)
    assert cell.capacity_ah.tolist() == stored["discharge_capacity_ah"].tolist()
    assert cell.cycles["qdlin_ah"][23].tolist() == stored["qdlin_ah"][23].tolist()


@pytest.mark.parametrize("model", EXPECTED.index)
def test_a_saved_model_answers_as_it_did(cells, model):
    answer = rul.load(HERE / "models" / model).predict(cells).iloc[0]
    expected = EXPECTED.loc[model].dropna()
    assert answer[expected.index].tolist() == pytest.approx(expected.tolist(), rel=1e-3, abs=1e-3)


def test_a_run_can_still_be_compared(trained, tmp_path, capsys):
    assert (
        main(["compare", str(HERE / "run"), str(trained("fleet")[0]), "--out", str(tmp_path)]) == 0
    )
    assert "mean_life" in capsys.readouterr().out
