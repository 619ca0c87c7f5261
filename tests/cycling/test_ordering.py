from dataclasses import replace
from datetime import datetime

import numpy as np

from rul.cycling.ordering import Recording, in_time_order
from tests.cycling.records import cycle, logged

A, B, C = (logged([cycle(ah)]) for ah in (1.0, 0.9, 0.8))


def lengths(recordings):
    return [len(part) for part in in_time_order(recordings)[0]]


def test_dates_win_over_names():
    files = [
        Recording("1_10_11", B, datetime(2011, 1, 10)),
        Recording("9_7_10", A, datetime(2010, 9, 7)),
    ]
    assert lengths(files) == [len(A), len(B)]


def test_a_clock_that_runs_on_wins_over_names():
    later = replace(B, time_s=B.time_s + A.time_s[-1])
    assert lengths([Recording("a", later), Recording("b", A)]) == [len(A), len(B)]


def test_names_count_as_numbers_and_the_guess_is_noted():
    files = [Recording("run10", C), Recording("Run2", B), Recording("run1", A)]
    assert lengths(files) == [len(A), len(B), len(C)]
    assert "by name" in in_time_order(files)[1][0]


def test_a_repeat_is_found_by_content():
    parts, notes = in_time_order([Recording("a", A), Recording("copy", A.rows(slice(None)))])
    assert len(parts) == 1
    assert notes == ["copy repeats a and was left out."]


def test_overlapping_exports_give_each_row_once():
    whole = logged([cycle()] * 3)
    pieces = {"c": slice(300), "b": slice(700), "a": slice(600, None), "empty": slice(0)}
    parts, _ = in_time_order([Recording(name, whole.rows(rows)) for name, rows in pieces.items()])
    np.testing.assert_array_equal(np.concatenate([part.time_s for part in parts]), whole.time_s)
