"""Running, ended, failed and removed cells. The files in running_tests/ are synthetic."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import rul
from rul.cells.status import with_removed_marked
from rul.cli import main
from rul.cycling.samples import cell_from_samples
from rul.features.capacity.trends import History
from tests.cells.judging.lives import CYCLES, FADE_AH, cell_of, during, noted
from tests.command_line import rul_command
from tests.cycling.records import cycle, logged
from tests.readers.exports.records import export, record

RUNNING_TESTS = Path(__file__).parents[1] / "running_tests"
HEALTHY_AH = FADE_AH[:200]


def not_running(cells):
    return {c.cell_id: (c.status, c.ended_at) for c in cells if c.status != "running"}


def ending_in(*last_ah, **others):
    return cell_of([*HEALTHY_AH, *last_ah], **others)


@pytest.mark.parametrize(
    ("name", "right"),
    [
        ("healthy", {}),
        ("one_collapse", {"B1": ("failed", 251)}),
        ("zeros_after_failure", {"B1": ("failed", 251)}),
        ("under_the_threshold", {"B1": ("failed", 251)}),
        ("collapse", {"X": ("failed", 251)}),
        ("three_collapses", {"B1": ("failed", 251), "B2": ("failed", 281), "B3": ("failed", 311)}),
        ("removed_early", {"B1": ("removed", None)}),
    ],
)
def test_the_running_tests_have_their_status(name, right):
    cells = with_removed_marked(rul.read_cells(RUNNING_TESTS / f"{name}.csv"))
    assert not_running(cells) == right
    for cell in cells:
        assert cell.end_of_life == cell.ended_at and cell.unresolved_drop is None
        for in_hindsight in (False, True):
            history = History.of(cell, 0.04, in_hindsight=in_hindsight)
            assert history.cycles[-1] < (cell.ended_at or np.inf)


@pytest.mark.parametrize(
    ("last_ah", "status", "low_discharges"),
    [
        ([0.7], "running", None),
        ([0.0], "running", None),
        ([0, 0], "running", 2),
        ([0, 0, 0], "failed", None),
        ([0, np.nan, -0.001, 0, np.nan], "failed", None),
        ([1.4, 1.4, 0.5], "running", 3),  # a cold spell, and a discharge cut short
        ([1.4, 1.1, 0.5], "failed", None),
        ([1.63] * 5, "running", 5),
        ([0] * 30 + [1.83], "running", None),  # the channel was repaired
    ],
)
def test_how_a_record_ends(last_ah, status, low_discharges):
    cell = ending_in(*last_ah)
    assert (cell.status, cell.ended_at) == (status, 201 if status == "failed" else None)
    drop = low_discharges and (201, low_discharges, pytest.approx(last_ah[-1] / 2))
    assert cell.unresolved_drop == drop
    assert cell.past_end_of_life(np.array([len(cell) - 1]))[0] == (status == "failed")


def test_a_spike_is_no_recovery():
    cell = ending_in(*[0] * 30, 6)
    assert (cell.status, cell.ended_at) == ("failed", 201)
    assert rul.forecast(cell)["soh_now"][0] == 0


@pytest.mark.parametrize(
    ("shares", "plunges"),
    [
        ([0.97, 0.94], True),
        ([0.98, 0.96, 0.94, 0.92], True),
        ([0.97, 0.95], False),  # too little is lost
        (0.99 ** np.arange(1, 9), False),  # the forecast follows that
        ([1.08, 1.04, 1.0, 0.98], False),  # it loses what a rest gave back
    ],
)
def test_a_plunge_is_said_before_it_reaches_the_threshold(shares, plunges):
    cell = ending_in(*np.multiply(shares, HEALTHY_AH[-1]))
    row = rul.forecast(cell).iloc[0]
    assert ("may be failing" in row["warning"]) == plunges
    assert (row["rul_low"] == 0) == plunges
    if plunges:
        assert cell.unresolved_drop[:2] == (201, len(shares))


@pytest.mark.parametrize(
    ("last_ah", "others", "warned"),
    [
        ([0, 1.83] * 10, {}, True),
        ([0, 1.83] * 9, {}, False),
        ([0] * 30 + [1.83], {}, True),
        ([0] * 30 + [1.83] * 11, {}, False),
        ([1.2] * 15 + [1.83], {"discharge_current_a": [2] * 200 + [10] * 15 + [2]}, False),
    ],
)
def test_a_good_last_discharge_does_not_hide_many_bad_ones(last_ah, others, warned):
    row = rul.forecast(ending_in(*last_ah, **others)).iloc[0]
    assert ("far too low" in row["warning"]) == warned


def test_one_low_check_up_after_a_long_gap_is_not_taken_for_a_cut_discharge():
    cell = cell_of([2, 1.96, 1.93, 0], cycles=[0, 100, 200, 300])
    assert cell.unresolved_drop == (300, 1, 0)


@pytest.mark.parametrize(
    ("last_ah", "ended_at"),
    [([0.7, 0.5, 0.3], 31), ([0.02] * 3, 31), ([0.7] * 25, 31), ([0.4], None)],
)
def test_a_collapse_is_found_in_a_cyclers_samples(last_ah, ended_at):
    samples = logged([cycle(ah) for ah in (*np.linspace(1, 0.97, 30), *last_ah)])
    cell = cell_from_samples("a", [samples], source="a.csv")
    assert (cell.status, cell.ended_at) == ("failed" if ended_at else "running", ended_at)


def test_a_rate_test_at_the_end_is_no_failure_and_the_users_kind_settles_a_drop():
    cell = ending_in(1.5, 1.1, 0.6, discharge_current_a=[2] * 200 + [6, 12, 20])
    assert (cell.status, cell.unresolved_drop.discharges) == ("running", 3)
    cell = ending_in(1.5, 1.1, 0.6, kind=[""] * 200 + ["rate test"] * 3)
    assert (cell.status, cell.unresolved_drop) == ("running", None)


def test_a_collapse_is_found_in_cycles_that_the_file_calls_ageing():
    assert not_running([ending_in(1.4, 1.1, 0.5, kind=["ageing"] * 203)]) == {
        "cell": ("failed", 201)
    }


def test_a_steep_knee_has_ended_and_so_has_a_spent_cell_that_then_dies():
    knee = ending_in(*np.linspace(1.8, 0.3, 26))
    assert (knee.status, knee.ended_at) == ("ended", pytest.approx(205, abs=1))
    dead = cell_of(FADE_AH * during(550, 600, 1e-5))
    assert (dead.status, dead.ended_at) == ("ended", 501)
    assert History.of(dead, 0.04).cycles[-1] == 549


@pytest.mark.parametrize(
    "last_ah",
    [[1.8, 1.74, 1.66, 1.55, 1.35, 1.1, 0.7, 0.3, 0.1], np.linspace(1.72, 0.04, 15)],
)
def test_a_plunge_is_a_failure_even_if_it_begins_like_a_knee(last_ah):
    cell = ending_in(*last_ah)
    assert (cell.status, cell.ended_at) == ("failed", 201 + np.argmax(np.less(last_ah, 1.6)))
    assert History.of(cell, 0.04).cycles[-1] < cell.ended_at


def test_a_low_discharge_that_empty_rows_follow_was_not_cut_by_the_export():
    assert ending_in(0.7, *[np.nan] * 5).unresolved_drop == (201, 1, 0.35)


def test_an_end_of_life_that_rests_on_one_very_low_check_up_says_so():
    check_ups = {"capacity_ah": [2, 1.96, 1.93, 0.6], "cycles": [0, 100, 200, 300]}
    cell = cell_of(**check_ups)
    assert cell.status == "ended" and noted(cell, "--kind 300=stopped")
    assert cell_of(**check_ups, kind=["", "", "", "stopped"]).status == "running"


def test_a_dead_cells_cycles_are_no_pulses_where_the_samples_have_no_cycle_index():
    (cell,) = rul.read_cells(export(record([*np.linspace(2, 1.95, 12), *[0.01] * 4])))
    assert (len(cell), cell.status, cell.ended_at) == (16, "failed", 13)


def test_a_cell_that_has_just_recovered_is_running():
    capacity_ah = [*FADE_AH[:520], *[1.8] * 3]
    assert [cell_of(capacity_ah[:rows]).status for rows in (521, 523)] == ["ended", "running"]


def test_empty_cycles_are_not_taken_for_a_wrong_unit():
    assert not noted(ending_in(*[0] * 300), "implausible")


def test_partial_cycles_are_no_drop_but_their_collapse_is_a_failure():
    capacity_ah = np.where(CYCLES % 40 == 1, FADE_AH, 1.0)[:230]
    cell = cell_of(capacity_ah)
    assert (cell.status, cell.unresolved_drop) == ("running", None)
    assert cell_of([*capacity_ah, 0.3, 0.3]).unresolved_drop[:2] == (231, 2)
    assert cell_of([*capacity_ah, 0, 0, 0]).ended_at == 231


@pytest.mark.parametrize("seed", range(8))
def test_low_last_discharges_are_never_passed_over(seed):
    rng = np.random.default_rng(seed)
    for _ in range(40):
        shares = rng.choice([np.nan, -0.01, 0, 0.03, 0.3, 0.6, 0.79, 0.9, 1, 1.3, 2], 4)
        stretches = [s * rng.uniform(0.8, 1.02) ** np.arange(rng.integers(30)) for s in shares]
        last = np.minimum(rng.choice([0, 0.1, 0.5, 0.79]) * rng.uniform(0.9, 1.1, 3), 0.79)
        appended = np.concatenate([*stretches[: rng.integers(5)], last])
        capacity_ah = np.append(FADE_AH[: rng.integers(12, 480)], 2 * appended)
        is_new = np.arange(len(capacity_ah)) >= len(capacity_ah) - len(appended)
        changed = [{}, {"discharge_current_a": 2 + 6 * is_new}, {"min_voltage_v": 2.7 + is_new}]
        cycles = np.cumsum(np.where(is_new, rng.choice([1, 1, 50]), 1))
        cell = cell_of(capacity_ah, rng.choice([2, None]), cycles, **rng.choice(changed))
        if (cell.soh[-3:] < 0.8).all():
            assert cell.status in ("ended", "failed") or cell.unresolved_drop, appended.round(2)


def test_no_knee_of_a_laboratory_is_a_failure(real_data):
    for folder in (real_data / "mit_124", *(real_data / "labs").iterdir()):
        cells = [replace(cell, cycle_life=None) for cell in rul.read_cells(folder)]
        failed = {cell.cell_id for cell in cells if cell.status == "failed"}
        assert failed <= {"zn_441-1_20231227204855_08_4"}  # it ends 92%, 83%, 71%, 18%, 2%


def dated(name, first_day, days, hours_per_cycle=4):
    cycles = np.arange(1, days * 24 // hours_per_cycle + 1)
    dates = pd.Timestamp("2026-01-01") + pd.to_timedelta(
        first_day * 24 + cycles * hours_per_cycle, "h"
    )
    table = {"cycle": cycles, "discharge_capacity_ah": 2 - 1e-4 * cycles, "date": dates}
    return rul.Cell(name, 2.0, pd.DataFrame(table))


def test_only_cells_that_started_together_show_a_removal():
    cells = [dated("a", 0, 60), dated("b", 0, 59), dated("c", 1, 20), dated("d", 40, 100)]
    assert not_running(with_removed_marked(cells)) == {"c": ("removed", None)}
    assert with_removed_marked(cells)[2].until(50).status == "running"
    assert with_removed_marked([]) == []


def test_neither_a_mistyped_date_nor_a_faster_pace_removes_a_cell():
    mistyped = dated("b", 0, 60)
    mistyped.cycles.loc[359, "date"] = pd.Timestamp("2062-03-01")
    assert not not_running(with_removed_marked([dated("a", 0, 60), mistyped]))
    assert not not_running(with_removed_marked([dated("a", 0, 60), dated("b", 0, 15, 1)]))


def test_a_sheet_names_a_removed_cell_or_overrules_the_dates(tmp_path, capsys):
    (sheet := tmp_path / "sheet.csv").write_text("cell,Status\nA2,Removed\nB1,running\nA1,\n")
    path, out = RUNNING_TESTS / "removed_early.csv", tmp_path / "tables"
    assert rul_command("prepare", path, "--cells", sheet, "--out", out) == 0
    assert "removed after cycle 400" in capsys.readouterr().out
    for cells in (rul.read_cells(path, cells=sheet), rul.read_cells(out)):
        assert not_running(cells) == not_running(with_removed_marked(cells))
        assert not_running(cells) == {"A2": ("removed", None)}


@pytest.mark.parametrize(
    ("status", "removed"),
    [("Removed for post-mortem", True), ("Not removed", False), ("Running (removed once)", False)],
)
def test_a_status_is_read_by_its_first_words(status, removed):
    (cell,) = with_removed_marked([replace(ending_in(), metadata={"Status": status})])
    assert cell.removed == removed


def test_the_console_shows_no_note_from_beyond_at_cycle(tmp_path, capsys):
    main(["forecast", str(RUNNING_TESTS / "collapse.csv"), f"--out={tmp_path}", "--at-cycle=200"])
    notes = capsys.readouterr().err
    assert "note: " in notes and "failed" not in notes


def test_notes_follow_the_record_as_it_was_known():
    cell = ending_in(1.4, 1.1, 0.5)
    assert noted(cell, "failed suddenly at cycle 201")
    assert noted(cell.until(202), "too early to tell") and not cell.until(200).notes
