import json

import numpy as np
import pandas as pd
import pytest

from rul.benchmark.laboratories.folds import folds
from rul.benchmark.laboratories.questions import questions, square_root_law, straight_line
from rul.benchmark.laboratories.scores import scored
from rul.cells import Cell
from rul.cells.tables import write_cycle_tables
from rul.errors import RulError
from rul.readers.datasets.laboratories import read_laboratories
from tests.cell_makers import fading_cell
from tests.command_line import rul_command
from tests.knee_cells import knee_cell


@pytest.fixture
def root(tmp_path):
    for name, lives in {"north": (100, 200), "south": (300, 500)}.items():
        cells = [fading_cell(f"c{place}", life) for place, life in enumerate(lives)]
        write_cycle_tables(cells, tmp_path / "labs" / name)
    return tmp_path / "labs"


def test_whole_laboratories_are_the_split_and_their_names_stay_apart(root):
    splits = {cell.cell_id: cell.split for cell in read_laboratories(root, test=["north"])}
    assert splits == {
        **{"north/c0": "test", "north/c1": "test"},
        **{"south/c0": "train", "south/c1": "train"},
    }
    with pytest.raises(RulError, match=r"no laboratory west\. Choose from: north, south"):
        read_laboratories(root, test=["west"])
    with pytest.raises(RulError, match="holds no laboratories"):
        read_laboratories(root / "north")


def test_cells_are_asked_by_age_from_their_third_measurement_and_survivors_too():
    sparse = knee_cell("sparse", 1000, every=150, cycle_life=1000)
    asked = questions([sparse, knee_cell("censored", 9000, until=450)])
    ages = asked.groupby("cell_id")["asked_at"].agg(list).to_dict()
    assert ages == {"sparse": [400, 560, 800], "censored": [100, 140, 200]}


def test_the_baselines_carry_on_their_own_laws_to_at_most_ten_ages():
    cycles = np.arange(0, 401, 20)

    def cell(lost):
        return Cell("c", 1.0, pd.DataFrame({"cycle": cycles, "discharge_capacity_ah": 1 - lost}))

    assert straight_line(cell(cycles / 5000)) == pytest.approx(1000)
    assert square_root_law(cell(0.005 * cycles**0.5)) == pytest.approx(1600)
    assert straight_line(cell(-cycles / 5000)) == 4000


def test_a_censored_cell_counts_only_against_a_forecast_that_it_outlived():
    rows = pd.DataFrame({"life_cycles": [100, 100, 1600], "ended": [True, False, False]})
    found = scored(rows.assign(life_pred=400, life_low=200, life_high=800))
    doublings = found[["error", "interval_score"]].to_numpy() / np.log(2)
    assert doublings == pytest.approx(np.array([[2, 22], [0, 2], [2, 22]]))
    assert found[["died_early", "outlived"]].to_numpy().tolist() == [[1, 0], [0, 0], [0, 1]]


def test_unknown_laboratories_are_dealt_out_among_the_stated_folds():
    assert folds(["a", "b", "x", "y"], [["a", "b"], ["c"]]) == [["a", "b"], ["x", "y"]]
    assert folds(["a", "b"], [["a", "b"]]) == [["a"], ["b"]]


def test_the_benchmark_scores_each_laboratory_with_weights_that_never_saw_it(root, tmp_path):
    small = ["model.episodes.most_tests=8", "model.width=8", "trainer.max_epochs=1"]
    out = tmp_path / "out"
    words = ["--out", out, "--data", f"labs={root}", "--models", "general", "--set", *small]
    assert rul_command("benchmark", *words) == 0

    scores = pd.read_csv(out / "laboratories.csv").set_index(["situation", "model", "laboratory"])
    assert scores.loc[("alone", "straight line", "south"), "error"] < 0.02  # their fade is straight
    # The south's mean life of 400 is twice that of the one cell in the north that is asked.
    assert scores.loc[("alone", "mean_life", "north"), "error"] == pytest.approx(
        np.log(2), abs=0.02
    )
    assert scores.xs("general", level="model")["coverage"].between(0, 1).all()
    record = json.loads((out / "laboratories" / "without_north" / "provenance.json").read_text())
    assert {split for cell, split in record["splits"].items() if "north" in cell} == {"test"}
    assert "## By age" in (out / "laboratories.md").read_text()
