from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rul.features.curves.early_curves import EarlyCurves, spans_early_life, valid_curve_rows
from rul.features.curves.early_trends import early_trends
from tests.early_cells import GRID_V, VOLTS, early_cell, loss_shape, new_model, with_curves

SETTINGS = new_model("early_life").settings.features


def figures(cell):
    return early_trends(cell, 100, GRID_V, SETTINGS).figures


def only(cell, cycles):
    return replace(cell, cycles=cell.cycles[cell.cycles["cycle"].isin(cycles)])


def test_wear_is_that_of_the_formula():
    found = figures(early_cell(0.03))
    assert found["curve_spread"] == pytest.approx(0.03 * loss_shape(VOLTS).std(), rel=0.01)
    # The band's middle is 0.6 of the 1.1 V between the plateau and the cut-off.
    assert found["tail_growth"] == pytest.approx(0.03 * 0.8 * 0.6 * 1.1, rel=0.02)


def test_capacity_figures_are_those_of_the_formula():
    found = figures(early_cell(soh=lambda n: 0.98 + 0.02 * n / 100 - 0.03 * (n / 100) ** 2))
    assert found["first_capacity"] == pytest.approx(0.98 + 0.0012 - 0.000108)  # cycle 6
    assert found["first_rise"] == pytest.approx(0.002325 - 0.000573)  # cycles 15 and 3
    assert found["capacity_bend"] == pytest.approx(-0.03)
    assert found["late_slope"] == pytest.approx(0.02 - 0.06 * 0.8, rel=1e-3)


@given(
    cycles=st.sets(st.integers(20, 100), max_size=6), factor=st.sampled_from([0.5, 0.97, 1.2, 40])
)
def test_a_few_bad_curves_change_nothing(cycles, factor):
    spoilt = with_curves(early_cell(), lambda curve: curve * factor, cycles | {10, 100})
    assert figures(spoilt) == pytest.approx(figures(early_cell()), rel=0.01, abs=1e-9)


def test_a_counter_that_starts_above_zero_changes_nothing():
    shifted = with_curves(early_cell(), lambda curve: curve + 0.05, range(50, 101))
    assert figures(shifted) == pytest.approx(figures(early_cell()), rel=1e-3, abs=1e-9)


def test_the_tail_band_follows_a_voltage_offset():
    # The loss is 0.8 a volt. A fixed band would fall 0.05 V short; this one keeps to 0.6 of 1.05 V.
    lower = figures(early_cell(0.03, offset_v=-0.05))["tail_growth"]
    higher = figures(early_cell(0.03))["tail_growth"]
    assert higher - lower == pytest.approx(0.03 * 0.8 * 0.6 * 0.05, rel=0.05)


def test_three_cycles_are_enough_for_the_wear():
    sparse = figures(only(early_cell(), [5, 50, 100]))
    assert sparse["curve_spread"] == pytest.approx(figures(early_cell())["curve_spread"], rel=1e-3)
    assert np.isfinite(list(sparse.values())).all()


@pytest.mark.parametrize(
    "spoil", [lambda c: None, lambda c: c * 0, lambda c: c * 40, lambda c: c * np.nan, np.negative]
)
def test_a_curve_that_is_no_discharge_gives_way_to_its_neighbour(spoil):
    cell = with_curves(early_cell(0.03), spoil, {10, 100})
    assert set(range(1, 101)) - set(cell.cycle_numbers[valid_curve_rows(cell, 100)]) == {10, 100}
    change = EarlyCurves.of(cell, 100, GRID_V).change_since(10)
    assert change == pytest.approx(-0.03 * (99 - 9) / 100 * loss_shape(VOLTS), abs=1e-6)


@pytest.mark.parametrize(
    ("cycles", "spans"),
    [([25, 50, 75], True), ([26, 50, 100], False), ([1, 50, 74, 101], False), ([1, 100], False)],
)
def test_curves_must_span_the_period(cycles, spans):
    assert spans_early_life(only(early_cell(), cycles), 100) is spans
