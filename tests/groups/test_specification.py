from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import rul
from rul.groups.specification import Specification
from tests.cell_makers import fading_cell
from tests.knee_cells import knee_cell

RUNNING = knee_cell("running", 1000, until=500, knee=0)


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        *[(given, (1000, None)) for given in (1000, 1000.0, "1000", "1,000", np.int64(1000))],
        *[(given, (500, 0.9)) for given in ("90%@500", " 90 % @ 500", "0.9@500", "90@500")],
        ("92,5%@500", (500, 0.925)),
    ],
)
def test_the_spellings_of_a_specification(given, expected):
    assert Specification.parse(given) == expected


@pytest.mark.parametrize("given", ["", "0", "-5", "90%", "500@90%", "100%@5", "0.9%@5", "1.5", "x"])
def test_other_text_is_refused_with_an_example(given):
    with pytest.raises(rul.RulError, match="90%@500"):
        Specification.parse(given)


def test_measured_likely_and_open_verdicts():
    specs = [400, 600, 1000, 4000, "95%@200", "95%@300", "85%@600", "85%@1500"]
    table = rul.assess(RUNNING, spec=specs).spec
    assert list(table)[:5] == ["cell_id", "cycles", "soh", "pass_probability", "verdict"]
    assert table["soh"].tolist() == [0.8] * 4 + [0.95] * 2 + [0.85] * 2
    assert table["verdict"].tolist() == [
        *("passed", "likely to pass", "open", "likely to fail"),
        *("passed", "failed", "likely to pass", "likely to fail"),
    ]
    measured = table["verdict"].isin(["passed", "failed"])
    assert (table["pass_probability"].isin([0, 1]) == measured).all()


def test_the_probability_agrees_with_the_interval_of_the_life():
    row = rul.forecast(RUNNING).iloc[0]
    ends = [round(row[f"life_{end}"]) for end in ("low", "pred", "high")]
    found = rul.assess(RUNNING, spec=ends).spec["pass_probability"]
    assert found.tolist() == pytest.approx([0.95, 0.5, 0.05], abs=0.01)


def test_cycles_run_since_the_last_measurement_are_no_measured_pass():
    measured = RUNNING.cycles["discharge_capacity_ah"].where(RUNNING.cycle_numbers <= 200)
    cell = replace(RUNNING, cycles=RUNNING.cycles.assign(discharge_capacity_ah=measured))
    assert rul.assess(cell, spec="95%@450").spec["verdict"][0] == "likely to fail"


@pytest.mark.parametrize("count", [20, 100])
def test_the_share_of_further_cells_is_that_of_the_lives(count):
    design = stats.lognorm(0.2, scale=200)
    lives = design.ppf((np.arange(count) + 0.5) / count).round().astype(int)
    cells = [fading_cell(f"c{at}", life) for at, life in enumerate(lives)]
    row = rul.assess(cells, spec=round(design.ppf(0.25))).spec_groups.iloc[0]
    assert row["share_passing"] == pytest.approx(0.75, abs=0.04)
    # A binomial share's 90% interval.
    width = 3.29 * (0.75 * 0.25 / count) ** 0.5
    assert row["share_high"] - row["share_low"] == pytest.approx(width, rel=0.3)
    assert (row["passed"], row["verdict"]) == (sum(lives > round(design.ppf(0.25))), "failed")


@pytest.mark.parametrize("count", [8, 40])
def test_more_running_cells_do_not_average_away_their_shared_error(count):
    cells = [knee_cell(f"c{n}", 1000, until=300, every=5, knee=0, seed=n) for n in range(count)]
    median = round(pd.Series.median(rul.forecast(cells)["life_pred"]))
    row = rul.assess(cells, spec=median).spec_groups.iloc[0]
    assert row["share_low"] < 0.15 < 0.85 < row["share_high"]
    assert 0.25 < row["pass_probability"] < 0.5  # of all cells; independent ones would give 0.004
