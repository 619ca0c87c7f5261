"""Each threshold has a case whose outcome changes between a value on either side of it."""

import numpy as np
import pandas as pd
import pytest

from rul import Cell
from rul.cells.judging import thresholds
from rul.cells.status import with_removed_marked
from tests.cells.judging.lives import cell_of

YOUNG = 1 - 3e-4 * np.arange(60)  # as shares of a nominal capacity of 1 Ah
USUAL = {
    "discharge_current_a": 1.0,
    "mean_temperature_c": 25.0,
    "min_voltage_v": 3.0,
    "max_voltage_v": 4.2,
}


def then(*shares, start=YOUNG, gap=1, usual=None, nominal_ah=1.0, **changed):
    """A young cell, and then these shares of its last capacity under the changed conditions."""
    is_new = np.arange(len(start) + len(shares)) >= len(start)
    usual = {name: USUAL[name] for name in changed} | (usual or {})
    columns = {name: np.where(is_new, changed.get(name, was), was) for name, was in usual.items()}
    cycles = np.cumsum(np.where(is_new, gap, 1))
    return cell_of([*start, *np.multiply(shares, start[-1])], nominal_ah, cycles, **columns)


def left_out(*shares, **options):
    return then(*shares, **options).flagged[-1]


def failed(*shares, **options):
    return then(*shares, **options).status == "failed"


def unknown(share, nominal_ah=1.0, first_cycle=1, volts=(np.nan, np.nan)):
    columns = {"min_voltage_v": volts[0], "max_voltage_v": volts[1]}
    cell = cell_of(share * YOUNG, nominal_ah, first_cycle + np.arange(60), **columns)
    return cell.why_capacity_unknown is not None


def knee(fall, rows):
    falls = np.cumprod([1 - fall] * (rows - 1) + [0.9])
    return not left_out(*falls)


def zigzag(step):
    return 1 + step * (np.arange(60) % 2)


def returns_to_baseline(step):
    """After a rise of 5% that is left out, a discharge lies between the two levels."""
    return not left_out(1.045, 1 + step)


def slow_discharges_are_check_ups(every):
    current_a = np.where(np.arange(60) % every == every - 1, 0.2, 1.0)
    return "check-up" in cell_of(YOUNG, 1.0, discharge_current_a=current_a).kinds[30:]


def is_set_charge(drift):
    missions = 0.75 * (1 - drift * np.arange(50) / 50)
    return cell_of([1, 1, 1, *missions], None).nominal_capacity_ah == 1


def life_after_dip(cycles, back_to=0.81, stays=1):
    """The dip starts at cycle 101."""
    capacity_ah = [*[0.805] * 100, *[0.795] * cycles, *[back_to] * stays, *[0.795] * 30]
    return cell_of(capacity_ah, 1.0, min_voltage_v=2.7, max_voltage_v=4.2).end_of_life


def removed(days_early, test_days=40, days_per_row=0.5):
    def dated(name, days):
        at = np.arange(0, days + 1e-9, days_per_row)
        dates = pd.Timestamp("2026-01-01") + pd.to_timedelta(at, "D")
        table = {"cycle": np.arange(len(at)), "discharge_capacity_ah": 1.0, "date": dates}
        return Cell(name, 1.0, pd.DataFrame(table))

    cells = [dated("a", test_days - days_early), dated("b", test_days)]
    return with_removed_marked(cells)[0].status == "removed"


# For each threshold: an outcome, a value at which it is false, and one at which it is true.
CASES = {
    "CURRENT_RATIO": (lambda x: left_out(0.97, discharge_current_a=x), 1.3, 1.4),
    "TEMPERATURE_C": (lambda x: left_out(0.97, mean_temperature_c=25 - x), 7.5, 8.5),
    "UPPER_CUTOFF_V": (lambda x: left_out(0.97, max_voltage_v=4.2 - x), 0.05, 0.07),
    "LOWER_CUTOFF_V": (lambda x: left_out(0.97, min_voltage_v=3 + x), 0.11, 0.13),
    "STEEP_BELOW_V": (
        lambda x: left_out(0.97, usual={"min_voltage_v": 2.5}, min_voltage_v=x),
        *(2.8, 2.9),
    ),
    "STEEP_CUTOFF_V": (
        lambda x: left_out(0.97, usual={"min_voltage_v": 2.0}, min_voltage_v=2 + x),
        *(0.45, 0.55),
    ),
    "FALL": (lambda x: left_out(1 - x), 0.05, 0.06),
    "FLAGGED_FALL": (lambda x: then(1 - x, discharge_current_a=3).faulty[-1], 0.045, 0.055),
    "RISE": (lambda x: left_out(1 + x), 0.035, 0.045),
    "REGENERATION": (lambda x: left_out(1 + x, discharge_current_a=1), 0.14, 0.16),
    "FADE_PER_CYCLE": (lambda x: left_out(1 - x, gap=9), 0.09, 0.1),
    "SPARSE_CYCLES": (lambda x: left_out(0.7, gap=x), 11, 10),
    "NOISE_QUARTILES": (lambda x: left_out(1 - x, start=zigzag(0.01)), 0.13, 0.15),
    "OUTLIER_STEPS": (
        lambda x: then(1 - x, start=zigzag(0.01), discharge_current_a=3).faulty[-1],
        *(0.07, 0.09),
    ),
    "NEAR_BASELINE": (returns_to_baseline, 0.026, 0.023),
    "KNEE_FALL": (lambda x: knee(x, 4), 0.013, 0.017),
    "KNEE_ROWS": (lambda x: knee(0.03, x), 3, 4),
    "FORMATION_STEP": (lambda x: cell_of([1 + x, *YOUNG], 1).kinds[0] == "formation", 0.018, 0.022),
    "SAME_CAPACITY": (lambda x: left_out(1 - x, discharge_current_a=3), 0.009, 0.011),
    "DOUBLE_TOLERANCE": (lambda x: then(x).kinds[-1] == "two cycles", 2.22, 2.18),
    "SURELY_FULL": (lambda x: unknown(x, volts=(3.1, 4.0)), 0.96, 0.94),
    "LEAST_FULL": (lambda x: then(*[x] * 30, start=[1] * 3).kinds[-1] == "partial", 0.83, 0.81),
    "MOST_FULL": (lambda x: left_out(x, start=[1.0]), 1.28, 1.32),
    "LOW_START": (unknown, 0.71, 0.69),
    "MID_LIFE_CYCLE": (lambda x: unknown(0.6, first_cycle=x), 51, 50),
    "CHECK_UP_SHARE": (slow_discharges_are_check_ups, 6, 7),
    "SET_CHARGE_DRIFT": (is_set_charge, 0.003, 0.002),
    "NARROWER_SHARE": (
        lambda x: then(0.9, usual=USUAL, min_voltage_v=3 + 1.2 * x).kinds[-1] == "stopped",
        *(0.23, 0.27),
    ),
    "SHALLOW_WINDOWS_V": (lambda x: unknown(1, None, volts=(2.9, x)), 3.5, 3.45),
    "DEEP_WINDOWS_V": (lambda x: unknown(0.6, volts=(x, 4.2)), 3.0, 3.1),
    "START_ROWS": (lambda x: left_out(*[0.9] * 5, start=YOUNG[:x]), 9, 10),
    "AFTER_START_CYCLES": (lambda x: left_out(*[0.9] * x, start=YOUNG[:5]), 4, 3),
    "AFTER_RISE_CYCLES": (lambda x: left_out(*[1.1] * x), 7, 6),
    "AFTER_FALL_CYCLES": (lambda x: failed(*[0.7] * x), 20, 21),
    "AFTER_CHANGE_CYCLES": (lambda x: left_out(*[0.9] * x, discharge_current_a=3), 31, 30),
    "AFTER_FATAL_CHANGE_CYCLES": (lambda x: left_out(*[0.7] * x, discharge_current_a=3), 101, 100),
    "MEDIAN_CYCLES": (lambda x: life_after_dip(x, 0.805, 12) == 101, 5, 6),
    "RECOVERY": (lambda x: life_after_dip(20, 0.8 * (1 + x), 12) == 101, 0.027, 0.023),
    "RECOVERY_CYCLES": (lambda x: life_after_dip(20, 0.805, x) == 101, 25, 24),
    "LABEL_BEYOND_RECORD": (
        lambda x: Cell("a", 1, cell_of([1] * 200).cycles, cycle_life=x).status == "ended",
        *(208, 206),
    ),
    "SUDDEN_FALL": (lambda x: failed(*[1 - x] * 30, start=YOUNG * 0.86), 0.09, 0.11),
    "COLLAPSED": (lambda x: failed(0.75, 0.6, x), 0.52, 0.48),
    "EMPTY": (lambda x: failed(x, x, x), 0.11, 0.09),
    "DEAD": (lambda x: failed(x, x, x, discharge_current_a=3), 0.011, 0.009),
    "FAILURE_ROWS": (lambda x: failed(*[0] * x), 2, 3),
    "REMOVED_DAYS": (removed, 2.5, 3.5),
    "REMOVED_SHARE": (lambda x: removed(x, test_days=400), 19, 21),
    "REMOVED_INTERVALS": (lambda x: removed(7 * x, test_days=140, days_per_row=7), 3, 4),
}


def test_every_threshold_has_a_case():
    assert set(CASES) == {name for name in vars(thresholds) if name.isupper()}


@pytest.mark.parametrize("name", CASES)
def test_the_outcome_changes_at_the_threshold(name):
    outcome, false_at, true_at = CASES[name]
    assert (outcome(false_at), outcome(true_at)) == (False, True)


@pytest.mark.parametrize("factor", [0.7, 2])
@pytest.mark.parametrize("name", CASES)
def test_the_case_depends_on_its_threshold(name, factor, monkeypatch):
    value = getattr(thresholds, name)
    changed = np.multiply(value, factor).tolist()
    monkeypatch.setattr(
        thresholds,
        name,
        int(changed) | (name == "MEDIAN_CYCLES") if isinstance(value, int) else changed,
    )
    outcome, false_at, true_at = CASES[name]
    assert (outcome(false_at), outcome(true_at)) != (False, True)
