from dataclasses import replace

import numpy as np
import pytest

from rul.prediction.shift import SHIFTED
from tests.cell_makers import fading_cell
from tests.predictors import result_of


def starting_at(first_ah, **fields):
    cell = fading_cell(f"c{first_ah}", life=200, cycles=260, **fields)
    capacity_ah = cell.capacity_ah + first_ah - 1
    return replace(cell, cycles=cell.cycles.assign(discharge_capacity_ah=capacity_ah))


LOW = [starting_at(first_ah, split="late_test") for first_ah in np.linspace(0.975, 0.98, 6)]
ALIKE = [starting_at(first_ah, split="test") for first_ah in np.linspace(0.981, 1.019, 12)]


@pytest.fixture(scope="module")
def result():
    train = [starting_at(first_ah) for first_ah in np.linspace(0.98, 1.02, 21)]
    return result_of("mean_life", train + LOW + ALIKE)


def test_cells_that_each_pass_alone_are_warned_of_as_a_set(result):
    alone, together = result.predictor.predict(LOW[0], 50), result.predictor.predict(LOW, 50)
    assert alone["warning"][0] == ""
    assert (
        together["warning"]
        .str.contains("6 of 6, capacity when new (Ah) is lower", regex=False)
        .all()
    )
    assert together["rul_high"][0] == alone["rul_high"][0]


def test_like_cells_and_corrected_cells_get_no_such_warning(result):
    assert (result.predictor.predict(ALIKE, 50)["warning"] == "").all()
    assert (result.predictor.predict(LOW, 50, like=LOW)["warning"] == "").all()


def test_a_run_names_the_test_set_that_differs(result):
    (notice,) = [notice for notice in result.notices if SHIFTED in notice]
    assert notice.startswith("The late_test cells")
