import numpy as np
import pandas as pd
import pytest

from rul.cells import Cell
from rul.configs.composing import compose_values
from rul.models.contract import Query
from rul.models.registry import build_model

CYCLES = np.arange(1, 301)


def answer(soh, cycle, *overrides):
    cell = Cell("a", 2.0, pd.DataFrame({"cycle": CYCLES, "discharge_capacity_ah": 2 * soh}))
    model = build_model(compose_values(["model=linear_fade", *overrides])["model"])
    model.fit([cell], [], None)
    return model.predict([Query(cell, np.array([cycle]), np.array([cycle]))])[0]


def test_a_straight_fade_is_run_on_exactly_despite_an_outlier():
    found = answer(np.where(CYCLES == 90, 0.5, 1 - CYCLES / 2000), 100)
    assert found.rul_cycles == pytest.approx([300])
    assert not found.never_crosses.any()
    assert found.soh[0].soh == pytest.approx(1 - found.soh[0].cycles / 2000)


def test_a_shorter_window_forgets_the_early_slope():
    soh = np.minimum(1, 1.1 - CYCLES / 1000)
    assert answer(soh, 200, "model.window_share=0.5").rul_cycles == pytest.approx([100])
    assert answer(soh, 200).rul_cycles > 200


@pytest.mark.parametrize(("slope", "cycle"), [(1e-4, 100), (0, 100), (-2.6e-4, 100), (-1e-4, 1)])
def test_a_line_that_stays_over_the_threshold_says_so(slope, cycle):
    found = answer(1 + slope * CYCLES, cycle)
    assert found.never_crosses.all()
    assert found.rul_cycles == [600]
    assert found.soh[0].cycles[-1] == cycle + 600
    assert found.soh[0].soh.min() > 0.8


def test_a_line_under_the_threshold_leaves_no_life():
    found = answer(1 - CYCLES / 1000, 250)
    assert found.rul_cycles == [0]
    assert not found.never_crosses.any()
