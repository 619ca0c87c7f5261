import pandas as pd
import pytest

from rul import read_cells
from rul.cells import Cell
from rul.cells.given_values import with_given_values

TABLE = pd.DataFrame({"cycle": [1, 2], "discharge_capacity_ah": [1.0, 0.9]})


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ((None, None), (1.0, 0.8, 500, 0)),
        ((1.0, 0.8), (1.0, 0.8, 500, 0)),
        ((2.0, None), (2.0, 0.8, 500, 1)),
        ((None, 0.7), (1.0, 0.7, None, 1)),
        ((2.0, 0.7), (2.0, 0.7, None, 2)),
    ],
)
def test_a_datasets_life_yields_only_to_another_fraction(given, expected):
    cell = with_given_values(Cell("a", 1.0, TABLE, cycle_life=500), *given)
    told = sum("was replaced" in note or "is not used" in note for note in cell.notes)
    found = (cell.nominal_capacity_ah, cell.end_of_life_fraction, cell.cycle_life, told)
    assert found == expected


def test_a_nominal_capacity_rescales_what_was_read_for_want_of_one():
    (soh,) = read_cells(pd.DataFrame({"cycle": [1, 2], "SOH": [100, 90]}))
    (bare,) = read_cells(pd.DataFrame({"cycle": [1, 2], "capacity": [50, 45]}))
    for cell in (soh, bare):
        assert with_given_values(cell, 0.05, None).capacity_ah == pytest.approx([0.05, 0.045])
