from dataclasses import replace

import pytest

import rul
from tests.cell_makers import fading_cell


@pytest.fixture
def predictor(trained):
    return trained("mean_life")[1].predictor


@pytest.fixture
def cell(trained):
    return trained("mean_life")[1].cells[0]


def answer(predictor, cell, at_cycle=None):
    return predictor.predict(cell, at_cycle).iloc[0]


def test_a_cell_like_the_training_cells_gets_no_warning(predictor, cell):
    assert answer(predictor, cell, 50)["warning"] == ""


def test_another_size_voltage_or_age_is_named(predictor, cell):
    table = cell.until(50).cycles
    for changes, named in (
        ({"nominal_capacity_ah": cell.nominal_capacity_ah / 2}, "nominal capacity"),
        ({"grid_end_v": cell.grid_end_v - 0.7}, "bottom of the voltage range"),
        ({"cycles": table.assign(cycle=table["cycle"] * 100)}, "its age is outside"),
        ({"cycles": table.assign(discharge_capacity_ah=5.0)}, "capacity when new (Ah) is 5,"),
    ):
        assert named in answer(predictor, replace(cell.until(50), **changes))["warning"]


def test_a_models_own_feature_is_watched_too(trained):
    result = trained("dual_cnn")[1]
    cell = result.cells[0].until(50)
    slow = cell.cycles.assign(discharge_time_s=cell.cycles["discharge_time_s"] * 50)
    assert "discharge_time_s" in answer(result.predictor, replace(cell, cycles=slow))["warning"]


def test_past_its_end_of_life_a_cell_has_no_cycles_left(predictor, cell):
    row = answer(predictor, cell)
    assert "already past its end of life" in row["warning"]
    assert (row["rul_pred"], row["rul_low"], row["rul_high"]) == (0, 0, 0)
    assert "past its end" not in answer(predictor, cell, cell.end_of_life - 1)["warning"]


def test_a_cell_measured_every_50th_cycle_is_past_its_end_at_the_first_low_value(predictor):
    cell = fading_cell(life=120, cycles=200)
    cell = replace(cell, cycles=cell.cycles.iloc[49::50])
    assert "past its end" not in answer(predictor, cell, 100)["warning"]
    assert "past its end" in answer(predictor, cell, 150)["warning"]


def test_a_path_in_place_of_cells_is_explained(predictor):
    with pytest.raises(rul.RulError, match="read_cells"):
        predictor.predict("cell.csv")


def test_a_collapse_after_the_last_usable_cycle_is_not_passed_over(trained):
    predictor, cell = trained("linear_fade")[1].predictor, fading_cell(life=400, cycles=104)
    cell.cycles.loc[100:, "discharge_capacity_ah"] = 0.0
    assert "low since cycle 101" in answer(predictor, cell, 102)["warning"]
    row = answer(predictor, cell)
    assert row["rul_pred"] == 0 and "failed suddenly at cycle 101" in row["warning"]
