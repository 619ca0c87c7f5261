import numpy as np
import pytest

from rul.cells import columns
from rul.cycling.samples import cell_from_samples
from rul.errors import RulError
from rul.readers.datasets.demo import simulate_cells, simulate_samples
from tests.cycling.records import assert_same_rows


@pytest.fixture(scope="module")
def cells():
    return simulate_cells()


def test_cells_are_labelled_and_live_past_their_end(cells):
    assert [cell.cell_id for cell in cells[:2]] == ["simulated_01", "simulated_02"]
    assert [cell.split for cell in cells[:3]] == ["train", "val", "test"]
    for cell in cells:
        assert cell.simulated and not cell.flagged.any() and not cell.notes
        assert 140 <= cell.end_of_life <= 360 and len(cell) > cell.end_of_life + 5
    assert np.std([cell.end_of_life for cell in cells]) > 30


def test_every_column_is_filled(cells):
    names = [
        value for name, value in vars(columns).items() if name.isupper() and isinstance(value, str)
    ]
    absent = {name for name in names if not cells[0].present(name).all()}
    assert absent == {columns.KIND, columns.FOUND_KIND, columns.DATE}


def test_the_fade_has_a_knee_and_regeneration(cells):
    for cell in cells:
        life = cell.end_of_life
        assert cell.soh[life - 40] - cell.soh[life] > 1.5 * (cell.soh[20] - cell.soh[60])
    assert np.mean([np.diff(cell.soh).max() > 0.004 for cell in cells]) > 0.8


def test_early_cycles_hint_at_the_life_without_telling_it(cells):
    life = np.log([cell.end_of_life for cell in cells])
    curves = [cell.curves(columns.QDLIN) for cell in cells]
    variance = np.log([np.var(qdlin[99] - qdlin[9]) for qdlin in curves])
    resistance = [cell.values(columns.RESISTANCE)[:10].mean() for cell in cells]
    for hint in (variance, resistance):
        assert -0.99 < np.corrcoef(hint, life)[0, 1] < -0.4


def test_the_seed_alone_decides_a_cell(cells):
    assert_same_rows(simulate_cells(1, seed=0)[0], cells[0])
    assert simulate_cells(1, seed=1)[0].capacity_ah[0] != cells[0].capacity_ah[0]


def test_the_raw_samples_are_those_of_the_cell(cells):
    assert_same_rows(cell_from_samples("x", [simulate_samples(2)], source="x"), cells[1])


@pytest.mark.parametrize(
    "options", [{"n_cells": 0}, {"n_cells": 10**6}, {"n_cells": 2.5}, {"seed": -1}]
)
def test_bad_options(options):
    with pytest.raises(RulError, match="whole number"):
        simulate_cells(**options)
