import numpy as np
import pytest

from rul.evaluation.intervals import Calibration


def cell_off_by(ratio, rows=1):
    """With a mean life of 100 the offset is 10, so the score of each row is log(ratio)."""
    return np.full(rows, 100 * ratio - 10), np.full(rows, 90.0)


def test_with_one_row_a_cell_it_is_split_conformal_prediction():
    ratios = 1 + np.arange(1, 20) / 100
    calibration = Calibration.fit([cell_off_by(ratio) for ratio in ratios], 0.9, 100)
    # The 18th smallest of 19: ceil(0.9 * 20).
    low, high = calibration.bounds(np.array([90.0]))
    assert (low[0], high[0]) == pytest.approx((100 / 1.18 - 10, 108))
    assert calibration.shortfall() is None


def test_a_cell_with_many_rows_has_no_more_say_than_one_with_few():
    held_out = [cell_off_by(1.01, rows=1000), *(cell_off_by(1.5) for _ in range(9))]
    assert np.exp(Calibration.fit(held_out, 0.5, 100).log_ratio) == pytest.approx(1.5)


def test_few_cells_promise_less():
    calibration = Calibration.fit([cell_off_by(r) for r in (1.1, 1.2, 1.3, 1.4)], 0.9, 100)
    assert calibration.promised_level == 0.8
    assert "can promise 80% coverage; 90% takes 9 cells" in calibration.shortfall()
    assert np.exp(calibration.log_ratio) == pytest.approx(1.4)


def test_intervals_narrow_towards_the_end_of_life():
    low, high = Calibration.fit([cell_off_by(1.3)], 0.9, 100).bounds(np.array([500.0, 50, 0]))
    assert (np.diff(high - low) < 0).all()
    assert low[-1] == 0


def test_new_cells_are_covered_although_each_cells_rows_err_together():
    rng, predicted = np.random.default_rng(0), np.arange(20.0, 400, 20)

    def cell():
        return predicted * np.exp(rng.normal(0, 0.2) + rng.normal(0, 0.03, 19)), predicted

    covered = []
    for _ in range(400):
        low, high = Calibration.fit([cell() for _ in range(19)], 0.9, 400).bounds(predicted)
        true = cell()[0]
        covered.append(np.mean((low <= true) & (true <= high)))
    assert 0.88 < np.mean(covered) < 0.96


def with_own_interval(ratio):
    """The model's own interval reaches a factor of 1.25 down and of 1.1 up."""
    return (*cell_off_by(ratio), np.array([70.0]), np.array([100.0]))


def test_a_models_own_interval_is_rescaled_and_keeps_its_shape():
    calibration = Calibration.fit([with_own_interval(1.21)] * 9, 0.9, 100, own=True)
    low, high = calibration.bounds(*with_own_interval(1)[1:])
    assert (low[0], high[0]) == pytest.approx((100 / 1.25**2 - 10, 111))


@pytest.mark.parametrize("cells", [0, 8])
def test_with_too_few_cells_a_models_own_interval_stands(cells):
    calibration = Calibration.fit([with_own_interval(1.01)] * cells, 0.9, 100, own=True)
    assert np.ravel(calibration.bounds(*with_own_interval(1)[1:])) == pytest.approx([70, 100])
    assert "the model's own" in calibration.shortfall()


def test_of_a_few_batches_the_worst_sets_the_width():
    held_out = [cell_off_by(ratio) for ratio in [1.05] * 80 + [*np.linspace(1.41, 1.59, 19)]]
    calibration = Calibration.fit(held_out, 0.9, 100, batches=["a"] * 80 + ["b"] * 19)
    assert np.exp(calibration.log_ratio) == pytest.approx(1.58)
    assert calibration.within_share < 0.1
    assert "worst of 2" in calibration.shortfall()


def test_of_many_batches_each_has_one_vote():
    ratios = [2.0] * 50 + [*(1 + np.arange(1, 19) / 100)]
    batches = ["large"] * 50 + [f"{n}" for n in range(18)]
    calibration = Calibration.fit(list(map(cell_off_by, ratios)), 0.9, 100, batches=batches)
    assert np.exp(calibration.log_ratio) == pytest.approx(1.18)
    assert calibration.shortfall() is None
