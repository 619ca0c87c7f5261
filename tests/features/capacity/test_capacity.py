import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rul.cells import Cell
from rul.features.capacity.horizon import cycles_ahead
from rul.features.capacity.state import SHAPE, SHAPE_AND_PACE, fade_state, slowed
from rul.features.capacity.trends import History, has_history


def cell_of(cycles, soh):
    return Cell("a", 1.0, pd.DataFrame({"cycle": cycles, "discharge_capacity_ah": soh}))


def test_spikes_are_dropped_and_a_lasting_step_is_believed():
    soh = np.where(np.arange(1, 201) < 150, 1.0, 0.9)
    soh[[49, 99]] = 1.1, 0.9
    kept = History.of(cell_of(range(1, 201), soh), 0.04).cycles
    # For 20 cycles the step might be a cold spell.
    assert set(range(1, 201)) - set(kept) == {50, 100, *range(150, 170)}


def test_a_knee_that_is_measured_rarely_is_no_outlier():
    cell = cell_of(range(50, 401, 50), [1, 1, 1, 0.99, 0.98, 0.95, 0.89, 0.77])
    assert len(History.of(cell, 0.04).cycles) == 8


def test_history_starts_with_the_first_real_capacity():
    assert has_history(cell_of([1, 2, 3, 4], [np.nan, 0, 1, 0])).tolist() == [0, 0, 1, 1]


def test_lines_ignore_small_spikes_and_count_cycles_not_rows():
    cycles = np.arange(10, 2001, 10)
    soh = 1 - 1e-4 * cycles + np.where(cycles % 170 == 0, 0.02, 0)
    lines = History(cycles, soh).lines(np.array([0, 160, 199]), np.array([199, 190, 199]))
    assert lines.slope_per_cycle == pytest.approx([-1e-4] * 3, rel=1e-3)
    assert lines.soh == pytest.approx([0.8, 0.809, 0.8], abs=1e-4)


def test_the_same_curve_at_a_third_of_the_pace_has_the_same_shape():
    def inputs(life):
        cycles = np.arange(1, life)
        history = History(cycles, 1 - 0.05 * cycles / life - 0.15 * (cycles / life) ** 4)
        return fade_state(history, np.array([life // 2]), 0.8).inputs

    fast, slow = inputs(1000), inputs(3000)
    assert fast[:, SHAPE] == pytest.approx(slow[:, SHAPE], abs=0.02)
    assert slowed(fast, np.log([3]))[:, SHAPE_AND_PACE] == pytest.approx(
        slow[:, SHAPE_AND_PACE], abs=0.02
    )


@given(rul=st.floats(0, 1e5), ratio=st.floats(1, 5), most=st.integers(5, 200))
def test_a_horizon_is_thin_and_holds_its_crossing(rul, ratio, most):
    ahead = cycles_ahead(rul, ratio * rul, most)
    assert len(ahead) <= most
    assert ahead[0] >= 1
    assert ahead[-1] >= max(1.25, ratio) * rul
    assert int(rul) + 1 in ahead
