import numpy as np
import pandas as pd
import pytest

from rul import RulError
from tests.cells.examples import make_cell


def table(cycles, capacity_ah=1.0):
    return pd.DataFrame({"cycle": cycles, "discharge_capacity_ah": capacity_ah})


def test_end_of_life_is_the_own_label_else_the_threshold_else_censored():
    assert make_cell(cycle_life=99).end_of_life == 99
    assert make_cell().end_of_life == 22
    assert make_cell(end_of_life_fraction=0.5).end_of_life is None


def test_until_forgets_the_future_and_the_label():
    early = make_cell(cycle_life=25).until(10)
    assert (len(early), early.end_of_life) == (10, None)


def test_views_of_the_table():
    cell = make_cell(nominal_capacity_ah=1.25)
    assert cell.soh[0] == pytest.approx(0.804)
    assert cell.cycle_numbers[cell.flagged].tolist() == [5]
    assert np.isnan(cell.curves("qdlin_ah")[0]).all()
    assert cell.curves("qdlin_ah")[1, -1] == pytest.approx(0.995)
    assert np.isnan(cell.values("charge_time_s")).all()
    assert make_cell(cycles=table([2, 4, 8])).rows_at(np.array([1, 2, 7, 9])).tolist() == [
        -1,
        0,
        1,
        2,
    ]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"nominal_capacity_ah": 0}, "positive"),
        ({"end_of_life_fraction": 80}, "such as 0.8"),
        ({"cycles": table([2, 1])}, "whole and rising"),
        ({"cycles": table([1, 1.5])}, "whole and rising"),
        ({"cycles": table([])}, "no cycles"),
        ({"cycles": table([1])[["cycle"]]}, "no discharge_capacity_ah"),
    ],
)
def test_bad_fields_are_refused(fields, message):
    with pytest.raises(RulError, match=message):
        make_cell(**fields)
