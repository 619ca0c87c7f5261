from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from rul.cells.smoothing import smoothed_soh
from rul.evaluation.metrics import NEVER_CROSSES, score
from rul.evaluation.protocol import EvaluationSettings, evaluation_query
from rul.evaluation.truth import with_rul_truth, with_soh_truth
from rul.models.registry import build_model
from tests.cell_makers import fading_cell


@pytest.fixture
def scores():
    """Cell a lives 100 cycles and b 200; the mean life is taken as 150."""
    rows = pd.DataFrame(
        [
            ("a", 20, 120, 90, 150, ""),
            ("a", 60, 44, 30, 50, ""),
            ("a", 80, 18, 10, 30, ""),
            ("b", 40, 160, 100, 200, ""),
            ("b", 120, 140, 100, 200, NEVER_CROSSES),
            ("young", 10, 999, 0, 9999, ""),
        ],
        columns=["cell_id", "cycle", "rul_pred", "rul_low", "rul_high", "warning"],
    ).assign(split="test")
    cells = [fading_cell("a", 100), fading_cell("b", 200), fading_cell("young", 900, cycles=20)]
    settings = EvaluationSettings(subsets={"early": {"life_cycles": (0, 150), "last_cycle": 60}})
    return score(with_rul_truth(rows, cells, 150), None, settings)


def test_errors_leave_out_the_censored_cell_and_keep_the_forecast_that_never_crosses(scores):
    # True: 80, 40, 20, 160, 80. Errors: 40, 4, -2, 0, 60.
    expected = {
        "cells": 2,
        "rows": 5,
        "never_crosses": 1,
        "rul_mae": 21.2,
        "rul_rmse": (5220 / 5) ** 0.5,
        "rul_r2": 1 - 5220 / 11520,
        "rul_mape": (50 + 10 + 10 + 0 + 75) / 5,
        "baseline_rul_mae": 50,
        "interval_coverage": 0.6,
        "interval_width": 60,
        "early_rul_mae": 22,
    }
    assert {name: scores[f"test/{name}"] for name in expected} == pytest.approx(expected)


def test_prognostic_metrics(scores):
    # Half-way, a is off by 4 of 40 and b by 60 of 80. From cycle 60, a stays within 20 cycles.
    assert scores["test/alpha_lambda_accuracy"] == 0.5
    assert scores["test/relative_accuracy"] == pytest.approx((0.9 + 0.25) / 2)
    assert scores["test/prognostic_horizon"] == (40 + 0) / 2


def test_soh_is_scored_on_sound_cycles_of_life_beside_its_baselines():
    cell = fading_cell(life=100, split="test")
    table = cell.cycles.assign(flag="", coulomb_capacity_ah=cell.capacity_ah + 0.001)
    table.loc[table["cycle"] == 50, ["flag", "discharge_capacity_ah"]] = "stub", 0.1
    cell, fade = replace(cell, cycles=table), 0.2 / 99.5
    rows = pd.DataFrame(
        [
            ("estimate", 40, 40, 1 - 40 * fade + 0.01),
            ("estimate", 50, 50, 5.0),
            ("ahead", 50, 59, 1 - 59 * fade - 0.02),
            ("ahead", 50, 105, 5.0),
            ("ahead", 50, 500, 5.0),
        ],
        columns=["output", "from_cycle", "cycle", "soh_pred"],
    ).assign(cell_id="cell", split="test")
    no_rul = pd.DataFrame(columns=["split", "rul_true", "rul_pred"])
    scores = score(no_rul, with_soh_truth(rows, [cell], 10), EvaluationSettings())
    expected = {
        "soh_estimate_rmse": 0.01,
        "baseline_soh_estimate_rmse": 0.001,
        "soh_ahead_rmse": 0.02,
        "baseline_soh_ahead_rmse": 10 * fade,
    }
    assert {name: scores[f"test/{name}"] for name in expected} == pytest.approx(expected, abs=2e-6)


def test_smoothing_keeps_a_straight_line():
    cell = fading_cell(life=200)
    assert smoothed_soh(cell, 10)[50:150] == pytest.approx(cell.soh[50:150])


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"cycles": [10, 30, 101]}, [10, 29]),
        ({"first_cycle": 55, "every_cycles": 20}, [55, 75, 95]),
        ({"every_cycles": 50}, [50, 100]),
    ],
)
def test_points_stop_at_the_end_of_life_and_step_back_from_a_gap(settings, expected):
    cell = fading_cell(life=100)
    cell = replace(cell, cycles=cell.cycles[cell.cycle_numbers != 30])
    query = evaluation_query(
        build_model({"name": "mean_life"}), cell, EvaluationSettings(**settings)
    )
    np.testing.assert_array_equal(query.cycles, expected)
