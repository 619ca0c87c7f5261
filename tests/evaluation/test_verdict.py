import pandas as pd
import pytest

from rul.evaluation.verdict import verdicts
from rul.reports.terminal import marked_rul_table


def scored(misses, coverage=0.9):
    """A cell for each of the model's misses; the baseline misses each by 10 cycles."""
    rows = pd.DataFrame({"cell_id": range(len(misses)), "rul_pred": misses})
    scores = {
        "train/rul_mae": 0.0,
        "train/baseline_rul_mae": 10.0,
        "test/rul_mae": sum(misses) / len(misses),
        "test/baseline_rul_mae": 10.0,
        "test/interval_coverage": coverage,
        "run/interval_promised_level": 0.9,
    }
    return scores, rows.assign(split="test", rul_true=0, rul_baseline=10)


@pytest.mark.parametrize(
    ("misses", "standing", "ending"),
    [
        ([2] * 4, "beats", "4 of 4 cells."),
        ([2] * 3, "beats", "3 of 3 cells, which could be chance."),
        ([10], "does not beat", "0 of 1 cell."),
        ([1, 40], "is worse than", "1 of 2 cells."),
    ],
)
def test_it_says_whether_the_model_beats_the_mean_life(misses, standing, ending):
    (verdict,) = verdicts(*scored(misses))
    assert verdict.text.startswith(f"RUL on test: the model {standing} the mean life")
    assert verdict.text.endswith(ending)
    assert verdict.good == (standing == "beats")


def test_coverage_short_of_the_promise_is_said_and_marked():
    scores, rows = scored([2], coverage=0.72)
    assert "72% of predictions, short of the 90% promised" in verdicts(scores, rows)[-1].text
    entry = marked_rul_table(scores)["interval coverage"].iat[-1]
    assert (entry.text, entry.marked) == ("72% < 90%", True)
    assert not marked_rul_table(scored([2])[0])["interval coverage"].iat[-1].marked


def test_soh_errors_are_in_percent():
    names = "soh_rollout_rmse", "baseline_soh_rollout_rmse", "soh_rollout_smoothed_rmse"
    scores = dict(zip((f"test/{name}" for name in names), (0.031, 0.02, 0.03), strict=True))
    (verdict,) = verdicts(scores, pd.DataFrame({"split": []}))
    assert "is worse than the last value, with an RMSE of 3.10% against 2.00%" in verdict.text
