import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from rul.cycling.capacity_flags import flag_capacities


def test_flags_name_the_odd_cycles_and_spare_a_knee():
    capacity_ah = 1.1 - 0.4 * np.linspace(0, 1, 100) ** 6
    capacity_ah[[10, 20, 30, 40, 50]] = 0.9, np.nan, 0.01, 2.9, 2.19
    flags = flag_capacities(np.arange(1, 101), capacity_ah)
    assert {row: flag for row, flag in enumerate(flags) if flag} == {
        10: "sudden drop",
        20: "no capacity",
        30: "stub",
        40: "sensor spike",
        50: "two cycles",
    }


@given(st.lists(st.floats(0, 3), min_size=2, max_size=40), st.data())
def test_flags_do_not_look_ahead(values, data):
    seen, cycles = data.draw(st.integers(1, len(values))), np.arange(len(values))
    early = flag_capacities(cycles[:seen], np.array(values[:seen]))
    assert early.tolist() == flag_capacities(cycles, np.array(values))[:seen].tolist()
