import json

import pandas as pd
import pytest

from rul.benchmark.laboratories.folds import folds
from rul.benchmark.laboratories.situations import tenths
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


def test_each_check_up_is_scored_once_and_from_the_third_on():
    assert tenths(knee_cell("c", 1000, every=150, cycle_life=1000)).tolist() == [301, 451, 601, 751]


def test_unknown_laboratories_are_dealt_out_among_the_stated_folds():
    assert folds(["a", "b", "x", "y"], [["a", "b"], ["c"]]) == [["a", "b"], ["x", "y"]]
    assert folds(["a", "b"], [["a", "b"]]) == [["a"], ["b"]]


def test_the_benchmark_scores_each_laboratory_with_weights_that_never_saw_it(root, tmp_path):
    small = ["model.episodes.most_tests=8", "model.width=8", "trainer.max_epochs=1"]
    out = tmp_path / "out"
    words = ["--out", out, "--data", f"labs={root}", "--models", "general", "--set", *small]
    assert rul_command("benchmark", *words) == 0

    scores = pd.read_csv(out / "laboratories.csv").set_index(["situation", "model", "laboratory"])
    # South's mean life of 400 is 300% and 100% off in the north.
    assert scores.loc[("no reference", "mean_life", "north"), "life_error"] == pytest.approx(2)
    assert scores.xs("general", level="model")["coverage"].between(0, 1).all()
    record = json.loads((out / "laboratories" / "without_north" / "provenance.json").read_text())
    assert {split for cell, split in record["splits"].items() if "north" in cell} == {"test"}
    assert "## By stage of life" in (out / "laboratories.md").read_text()
