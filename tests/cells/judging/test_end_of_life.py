import numpy as np
import pytest

from tests.cells.judging.lives import CYCLES, FADE_AH, cell_of, noted


@pytest.mark.parametrize(
    ("cycles", "capacity_ah", "life"),
    [
        ([0, 50, 100, 150], [2, 2, 2, 1.2], 125),
        ([0, 100, 200, 300, 400], [2, 1.5, 1.8, 1.7, 1.3], 325),  # one faulty check-up
        ([0, 100, 200], [2, 1.7, 1.59], 200),  # at the threshold, to its last digit
        ([0, 100, 200], [2, 1.7001, 1.5899], 191),
        ([0, 100, 200], [2, 1.5, 1.7], None),
    ],
)
def test_a_lasting_crossing_is_interpolated_between_check_ups(cycles, capacity_ah, life):
    assert cell_of(capacity_ah, cycles=cycles).end_of_life == life


def test_the_first_check_up_under_the_threshold_shows_that_life_is_over():
    cell = cell_of([2, 1.8, 1.5, 1.2], cycles=[0, 100, 200, 300])
    assert cell.past_end_of_life(np.arange(4)).tolist() == [False, False, True, True]


def test_a_slow_dip_ends_no_life_once_it_has_recovered():
    cell = cell_of(FADE_AH - 0.3 * np.exp(-(((CYCLES - 250) / 30) ** 2)))
    assert cell.end_of_life == 501 and noted(cell, "recovers")
    past = cell.past_end_of_life(cell.rows_at(np.array([200, 255, 300, 500, 510])))
    assert past.tolist() == [False, True, False, False, True]


def test_what_a_rest_gives_back_does_not_revive_a_spent_cell():
    regained_ah = np.where(CYCLES >= 520, 0.04 * np.exp((520 - CYCLES) / 12), 0)
    cell = cell_of(FADE_AH + regained_ah)
    assert cell.soh[519:526].min() > 0.8 and cell.end_of_life == 501


def test_a_life_of_a_few_cycles_ends_at_its_first_low_one():
    assert cell_of(2 * 0.85 ** np.arange(15)).end_of_life == 3
