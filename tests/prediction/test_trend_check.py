import numpy as np
import pandas as pd
import pytest

import rul
from rul.cells import Cell
from rul.prediction.trend_check import DISAGREES, OUTLIVED, OUTLIVING, FadeTrend
from tests.cell_makers import fading_cell
from tests.early_cells import early_cell
from tests.predictors import result_of


def bent_cell(life, power, cycles=None):
    """It has lost 0.2 × (cycle / life) ** power."""
    numbers = np.arange(1, (cycles or life + 10) + 1)
    capacity_ah = 1 - 0.2 * (numbers / life) ** power
    table = pd.DataFrame({"cycle": numbers, "discharge_capacity_ah": capacity_ah})
    return Cell(f"c{life}", 1.0, table)


@pytest.fixture(scope="module")
def early_life():
    wears = np.geomspace(0.04, 0.06, 10)
    lives = 20 / wears * np.resize([0.9, 1.1], 10)
    cells = [early_cell(w, round(life), name=f"{w}") for w, life in zip(wears, lives, strict=True)]
    return result_of("variance", cells, "evaluation.cycles=[100]").predictor


def test_a_straight_fade_has_no_bend_and_its_range_holds_its_end():
    fade = FadeTrend.of(fading_cell(life=1000), np.array([2, 200, 800, 1005]))
    assert fade.line_ages[1:3] == pytest.approx([4, 0.25], rel=0.15)
    assert fade.bend[1:] == pytest.approx(0, abs=1e-6)
    low, _, high = fade.rul_cycles()
    assert (low[1:3] < [800, 200]).all() and (high[1:3] > [800, 200]).all()
    assert np.isnan(low[[0, 3]]).all()


def test_an_outlived_life_gives_way_to_the_cells_own_fade(early_life):
    cell = early_cell(0.05, cycles=700, soh=lambda cycles: 1 - 0.2 * cycles / 1000)
    told = early_life.predict(cell, 100)["life_pred"][0]
    assert told == pytest.approx(400, rel=0.05)
    for cycle, warning in ((int(told) - 5, OUTLIVING), (700, OUTLIVED)):
        row = early_life.predict(cell, cycle).iloc[0]
        assert warning in row["warning"]
        assert row["rul_pred"] == pytest.approx(1000 - cycle, rel=0.3)
        assert row["rul_low"] < 1000 - cycle < row["rul_high"]


def test_the_interval_of_a_life_told_once_does_not_narrow_as_it_is_counted_down(early_life):
    cell = early_cell(0.05, cycles=300, soh=lambda cycles: 1 - 0.2 * cycles / 400)
    early, late = (early_life.predict(cell, cycle).iloc[0] for cycle in (100, 300))
    names = ["rul_low", "rul_pred", "rul_high"]
    assert (late[names] + 200).tolist() == pytest.approx(early[names].tolist())


def test_the_mean_life_stays_the_baseline_but_its_interval_opens():
    predictor = result_of("mean_life", [fading_cell(f"c{n}", n) for n in (190, 200, 210)]).predictor
    row = predictor.predict(fading_cell(life=1000, cycles=600)).iloc[0]
    assert OUTLIVED in row["warning"]
    assert row["rul_pred"] == 0 and row["rul_high"] > 400


def test_a_fleet_of_knees_warns_of_a_cell_whose_fade_slows():
    cells = [bent_cell(life, 4) for life in range(400, 900, 60)]
    predictor = result_of("fleet", cells, "intervals.min_cells=0").predictor
    row = predictor.predict(bent_cell(3000, 0.7, cycles=300)).iloc[0]
    assert DISAGREES in row["warning"]
    assert row["rul_pred"] < 1000 and row["rul_high"] > 2700
    for cycle in (100, 300, 500):
        assert predictor.predict(bent_cell(610, 4), cycle)["warning"][0] == ""


def test_a_cell_that_is_failing_early_is_named(early_life):
    cell = early_cell(0.04, cycles=150, soh=lambda cycles: 1 - 0.2 * (cycles / 170) ** 3)
    assert DISAGREES in early_life.predict(cell)["warning"][0]


def test_mits_longest_lived_late_cell_is_not_given_up(real_data):
    cells = {cell.cell_id: cell for cell in rul.read_cells(real_data / "mit_124")}
    train = [cell for cell in cells.values() if cell.split == "train"]
    row = result_of("early_life", train).predictor.predict(cells["b3c38"], 1500).iloc[0]
    assert 100 < row["rul_low"] < 435 < row["rul_high"]
