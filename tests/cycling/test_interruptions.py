"""Pulse tests, capacities that a file states, and when cycles ended."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from rul.cycling.samples import cell_from_samples
from tests.cycling.records import charge, cycle, discharge, logged, step


def read(*parts):
    return cell_from_samples("cell", parts, source="log.csv", nominal_capacity_ah=1.0)


def pulse_test(ah, pulse_s, steps):
    """From full to empty in equal steps, each followed by a rest and a pulse either way."""
    rows = [charge(ah)]
    for high_v, low_v in pairwise(np.linspace(4.0, 3.0, steps + 1)):
        rows += [
            step(3600 * ah / steps, -1, high_v, low_v),
            step(1800, 0, low_v, low_v + 0.05, every_s=600),
            step(pulse_s, -5, low_v - 0.4, low_v - 0.45, every_s=2),
            step(40, 0, low_v, low_v),
            step(pulse_s, 5, low_v + 0.4, low_v + 0.45, every_s=2),
        ]
    return np.vstack(rows[:-4])


@given(st.integers(3, 38), st.sampled_from([10, 30, 60]), st.integers(4, 10), st.booleans())
def test_a_pulse_test_is_one_cycle_and_delays_the_end_by_no_more(at, pulse_s, steps, indexed):
    capacity_ah = 1.003 - 0.006 * np.arange(45)  # cycle 35 is the first under 0.8 Ah
    cycles = [cycle(ah) for ah in capacity_ah]
    samples = logged([*cycles[:at], pulse_test(capacity_ah[at], pulse_s, steps), *cycles[at:]])
    cell = read(samples if indexed else replace(samples, cycle_index=None))
    assert cell.cycle_numbers.tolist() == list(range(1, 47))
    assert np.flatnonzero(cell.flagged).tolist() == [at] and cell.kinds[at] == "pulse test"
    assert cell.end_of_life in (35, 36)


def test_a_slow_check_up_without_a_hold_is_no_unfinished_charge():
    slow = np.vstack([charge(1.1, hold=False), discharge(1.1, amps=0.1)])
    cell = read(logged([*[cycle()] * 12, slow, cycle()]))
    assert not cell.faulty.any() and cell.kinds[12] == "check-up"


@pytest.mark.parametrize(
    ("stated_ah", "used_ah", "words"),
    [([0.98, 0.96, 0.95], [0.98, 0.96, 0.95], "repeats"), ([1.1] * 3, [1, 0.98, 0.97], "still")],
)
def test_a_capacity_on_each_sample_is_used_unless_it_is_a_rating(stated_ah, used_ah, words):
    samples = logged([cycle(1), cycle(0.98), cycle(0.97)])
    cell = read(replace(samples, discharge_counter_ah=np.array(stated_ah)[samples.cycle_index - 1]))
    assert cell.capacity_ah == pytest.approx(used_ah)
    assert any(words in note for note in cell.notes)


def test_a_cycles_end_is_timed_and_dated_across_files():
    samples = logged([cycle()] * 2)
    parts = []
    for day in (0, 10):
        date_s = np.full(len(samples), np.nan)
        date_s[0] = pd.Timestamp("2025-03-01").timestamp() + 86400 * day + samples.time_s[0]
        parts.append(replace(samples, date_s=date_s))
    table = read(*parts).cycles
    # A cycle takes 11,460 s, the last 60 of them a rest.
    assert table["test_time_s"].tolist() == [11400, 22860, 34320, 45780]
    assert table["date"].astype(str).tolist() == [
        *("2025-03-01 03:10:00", "2025-03-01 06:21:00"),
        *("2025-03-11 03:10:00", "2025-03-11 06:21:00"),
    ]
