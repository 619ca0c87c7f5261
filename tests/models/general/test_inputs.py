import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rul.models.general.inputs import Record, moments


def random_record(seed, rows):
    rng = np.random.default_rng(seed)
    cycles = np.cumsum(rng.integers(1, 40, rows)) - 1
    return Record(cycles, 1 - np.cumsum(rng.normal(0.002, 0.004, rows)), 0.8)


@given(seed=st.integers(0, 999), row=st.integers(0, 29))
def test_a_moment_depends_on_neither_its_future_nor_the_records_beside_it(seed, row):
    whole, other = random_record(seed, 30), random_record(seed + 1, 7)
    cut = Record(whole.cycles[: row + 1], whole.soh[: row + 1], 0.8)
    among = moments([other, whole, other], [np.array([3]), np.array([row, 29]), np.array([0])])
    alone = moments([cut], [np.array([row])])
    assert among.inputs[1] == pytest.approx(alone.inputs[0], abs=1e-4)


def test_a_straight_fade_looks_the_same_in_check_ups_and_has_its_own_margin():
    records = [
        Record(cycles, 1 - cycles / 4000, 0.8) for cycles in (np.arange(401), np.arange(5) * 100)
    ]
    found = moments(records, [np.array([400]), np.array([4])])
    # The mean over the last 5% of 400 cycles is the value at cycle 390.
    assert found.margin_soh == pytest.approx([0.2 - 390 / 4000] * 2)
    assert found.margin_now_soh == pytest.approx([0.1] * 2)
    assert found.scatter_soh == pytest.approx([0, 0], abs=1e-12)
    # All but the count of the rows, their spacing and the last step.
    assert np.count_nonzero(abs(found.inputs[0] - found.inputs[1]) > 1e-4) == 3
