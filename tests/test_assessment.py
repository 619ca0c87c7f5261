"""`rul.assess`, and what it says when a running test goes wrong."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rul
from tests.command_line import rul_command
from tests.knee_cells import knee_cell

TESTS = Path(__file__).with_name("running_tests")


@cache
def assessed(name, *by):
    return rul.assess(rul.read_cells(TESTS / f"{name}.csv"), by=by)


def rows_of(name, *by):
    return assessed(name, *by).predictions.set_index("cell_id")


def test_it_saves_what_the_command_writes(tmp_path):
    path, spec, use = TESTS / "three_temperatures.csv", [600, "90%@300"], "temperature_c=30"
    words = ["--by", "design", "--spec", spec[0], "--spec", spec[1], "--use", use]
    assert rul_command("forecast", path, *words, "--out", tmp_path / "command") == 0
    answer = rul.assess(rul.read_cells(path), by="design", spec=spec, use=use)
    page = answer.save(tmp_path / "python").read_text()
    written = sorted(file.name for file in (tmp_path / "command").glob("*.csv"))
    assert len(written) == 8
    for name in written:
        assert (tmp_path / "python" / name).read_text() == (tmp_path / "command" / name).read_text()
    assert "Life in use" in page
    assert "Does it meet the specification?" in answer._repr_html_()

    plain = rul.assess(rul.read_cells(path)).save(tmp_path / "python").read_text()
    assert "Life in use" not in plain
    assert "specification" not in plain.partition("<script>")[0]
    assert not (tmp_path / "python" / "use.csv").exists()


def test_saving_never_replaces_a_training_runs_results(tmp_path):
    (tmp_path / "config.yaml").touch()
    with pytest.raises(rul.RulError, match="holds a training run"):
        assessed("healthy").save(tmp_path)


def test_a_condition_goes_by_its_header_or_its_usual_name():
    cells = rul.read_cells(TESTS / "three_temperatures.csv")
    table = rul.assess(cells, use=["temperature=30", "temperature_c=30", "Temp=30"]).use
    assert table["life_median"].nunique() == 1


def test_several_columns_make_the_groups_and_mixed_temperatures_are_said():
    assert "mixed temperatures (25 to 45 °C)" in str(assessed("three_temperatures", "design"))
    answer = assessed("three_temperatures", "design", "temperature")
    assert answer.groups["group"].tolist() == [f"{d} / {t}" for d in "AB" for t in (25, 35, 45)]
    assert "mixed" not in str(answer)


@pytest.mark.parametrize("name", ["one_collapse", "zeros_after_failure"])
def test_a_sudden_failure_leads_the_answer_and_moves_no_other_cell(name):
    rows, healthy = rows_of(name, "design"), rows_of("healthy")
    assert set(healthy["status"]) == {"running"}
    assert rows.loc["B1", ["status", "ended", "life_pred"]].tolist() == ["failed", True, 251]
    assert str(assessed(name, "design")).startswith("WARNING: 1 cell failed suddenly: B1 at cycle")
    others = rows["life_pred"].drop("B1")
    assert others.to_numpy() == pytest.approx(healthy["life_pred"][others.index], rel=0.1)
    assert assessed(name, "design").groups["ended"].tolist() == [0, 1]


def test_a_failed_cell_fails_every_later_specification():
    specs = [200, 300, "50%@300", "10%@5000", "99%@200"]
    answer = rul.assess(rul.read_cells(TESTS / "one_collapse.csv"), spec=specs)
    assert answer.spec.query("cell_id == 'B1'")["verdict"].tolist() == ["passed"] + ["failed"] * 4
    assert "Rely on its measured verdicts only" in str(answer)


def test_the_share_of_further_cells_is_never_certain_nor_given_where_it_could_be_any():
    cells = rul.read_cells(TESTS / "healthy.csv")
    assert rul.assess(cells, spec=10).spec_groups["share_low"][0] == 0.99
    assert "too early to say how many" in repr(rul.assess(cells, spec=900, at_cycle=3))


def test_a_design_whose_cells_collapsed_is_not_the_longer_lived():
    answer = assessed("three_collapses", "design")
    assert answer.differences["life_ratio"][0] < 1
    assert answer.differences["longer"][0] != "B"


def test_a_mistyped_cycle_moves_no_cell():
    lives = rows_of("mistyped_cycle")["life_pred"]
    assert lives.to_numpy() == pytest.approx(rows_of("healthy")["life_pred"][lives.index], rel=0.1)


def test_a_removed_cell_is_censored_and_in_no_date():
    row = rows_of("removed_early").loc["B1"]
    assert (row["status"], row["ended"]) == ("removed", False)
    assert row.filter(regex="^(end_date|days)").isna().all()
    last = rows_of("removed_early")["end_date"].max()
    assert f"should be over around {last:%Y-%m-%d} (" in str(assessed("removed_early"))


@pytest.mark.parametrize("name", ["collapse", "under_the_threshold"])
def test_a_single_dead_cell_has_ended(name):
    answer = assessed(name)
    assert answer.predictions["ended"].all()
    assert (answer.predictions["soh_now"] >= 0).all()


@settings(max_examples=60)
@given(
    between=st.lists(st.floats(0, 1.1), max_size=12),
    last=st.lists(st.floats(0, 0.79), min_size=3, max_size=3),
    every=st.sampled_from([1, 50]),
)
def test_no_long_life_without_a_warning_while_three_discharges_are_low(between, last, every):
    healthy = knee_cell("c", 1500, until=400, every=every, knee=0)
    soh = np.r_[healthy.soh, between, last]
    table = pd.DataFrame({"cycle": 1 + every * np.arange(len(soh)), "discharge_capacity_ah": soh})
    row = rul.forecast(replace(healthy, cycles=table)).iloc[0]
    assert row["ended"] or "threshold" in row["warning"] or "failing" in row["warning"]
    assert row["soh_now"] >= 0


def test_the_page_marks_the_measured_error_of_the_users_situation(tmp_path):
    page = assessed("healthy").save(tmp_path).read_text()
    assert "running test, none ended (your situation)" in page
    assert "0 ended, 7 running" in page
