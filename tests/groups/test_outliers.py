import numpy as np

from rul.groups.outliers import unlike_their_group
from tests.cell_makers import fading_cell


def test_a_cell_is_judged_within_its_own_group():
    lives = [400, 410, 390, 200, 200, 205, 195, 1500]
    cells = [fading_cell(str(at), life, cycles=150) for at, life in enumerate(lives)]
    found = unlike_their_group(cells, [np.arange(4), np.arange(4, 8)])
    assert [at for at, text in enumerate(found) if text] == [3, 7]
    assert found[3].startswith("fades faster than the others: it had lost 14.")
    assert found[7].startswith("fades slower")


def test_a_younger_cell_a_wild_value_and_a_pair_are_not_pointed_out():
    cells = [fading_cell(str(at), 400, cycles=age) for at, age in enumerate([30, 300, 300, 300])]
    cells[1].cycles.loc[[0, 299], "discharge_capacity_ah"] = 1.1, 0.7
    assert not any(unlike_their_group(cells, [np.arange(4)]))
    assert not any(unlike_their_group([cells[2], fading_cell(life=50)], [np.arange(2)]))


def test_a_cell_that_failed_at_once_is_pointed_out():
    cells = [fading_cell(str(life), life) for life in (1000, 1010, 990, 20)]
    assert [bool(text) for text in unlike_their_group(cells, [np.arange(4)])] == [0, 0, 0, 1]
