import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rul.datamodules.age_windows import AgeWindows, CellWindows, age_examples, training_starts
from rul.features.age_steps import age_window, future_multiples, past_shares


@given(age=st.integers(1, 50_000), rows=st.integers(2, 400))
def test_a_straight_fade_gives_one_window_at_any_age_and_spacing(age, rows):
    cycles = np.linspace(0, age, rows)
    window = age_window(cycles, 1 - 0.1 * cycles[:, None] / age, 12)
    assert window[:, 0] == pytest.approx(1 - 0.1 * past_shares(12))


@pytest.mark.parametrize("row", [50, 100])
def test_one_bad_reading_hardly_shows_even_as_the_last(row):
    cycles = np.arange(101)
    soh = 1 - 0.001 * cycles[:, None]
    soh[row] = 0.3
    assert age_window(cycles, soh, 12)[:, 0] == pytest.approx(1 - 0.1 * past_shares(12), abs=1e-3)


def test_a_lone_check_up_at_cycle_0_is_a_level_window():
    assert age_window(np.array([0]), np.array([[0.3]]), 4) == pytest.approx(np.full((4, 1), 0.3))


def test_starts_spread_over_the_life_and_leave_something_to_foretell():
    assert training_starts(np.arange(200), 81, 4).tolist() == [10, 30, 50, 70]
    assert training_starts(np.array([0, 90, 200]), None, 4).tolist() == [0, 0, 90, 90]
    assert not len(training_starts(np.array([5]), None, 4))


def test_examples_know_no_future_past_the_record_and_no_life_of_a_censored_cell():
    record = np.array([0, 100]), np.array([[0.2], [0.1]])
    one = CellWindows(AgeWindows(np.array([10.0]), np.zeros((1, 3, 1))), record, None)
    found = {
        name: part[0] for name, part in age_examples([one], future_multiples(1, 2), 40).items()
    }
    assert found["future"][:, 0].tolist() == pytest.approx([0.14, 0])  # cycles 60, 360
    assert found["future_known"].tolist() == [1, 0]
    ratios = [found[name].exp().item() for name in ("log_age", "log_life_ratio")]
    assert [*ratios, found["rul"], found["ended"]] == pytest.approx([0.25, 10, 90, 0])
