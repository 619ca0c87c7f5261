"""`like=` and `--like`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import rul
from rul.cells.tables import write_cycle_tables
from rul.prediction.correction import error_quantiles
from rul.prediction.references import UNCORRECTED
from rul.prediction.result import standing_notices
from tests.cell_makers import fading_cell
from tests.command_line import rul_command
from tests.early_cells import early_cell
from tests.predictors import result_of

SHARES = np.array([0.05, 0.5, 0.95])


def batch(*lives, **fields):
    return [fading_cell(f"c{life}", life, **fields) for life in lives]


@pytest.fixture(scope="module")
def mean_life():
    return result_of("mean_life", batch(*range(180, 221, 4))).predictor


@pytest.fixture(scope="module")
def early_life():
    """It has learnt that life is 20 over the wear."""
    wears = np.geomspace(0.015, 0.05, 12)
    cells = [early_cell(wear, round(20 / wear), name=f"{wear}") for wear in wears]
    return result_of("early_life", cells, "evaluation.cycles=[100]").predictor


def quantiles(errors, is_bound=False, distances=0.0, least_error=-3.0):
    errors, is_bound, distances = np.broadcast_arrays(errors, is_bound, distances)
    sds = {"batch_sd": 0.2, "scatter_sd": 0.1}
    return error_quantiles(
        errors, is_bound, distances, **sds, least_error=least_error, shares=SHARES
    )


def test_many_references_give_their_own_distribution():
    errors = 0.5 + 0.05 * np.log(1 / np.linspace(0.0125, 0.9875, 40) - 1)
    assert quantiles(errors) == pytest.approx(0.5 + 0.05 * np.log([1 / 19, 1, 19]), abs=0.02)


def test_five_references_cover_a_sixth_cell_about_as_often_as_promised():
    rng, covered = np.random.default_rng(0), []
    for _ in range(300):
        *errors, new = rng.normal(0, 0.3) + rng.normal(0, 0.1, 6)
        low, _, high = quantiles(np.array(errors))
        covered.append(low <= new <= high)
    assert 0.86 < np.mean(covered) < 0.96


def test_one_faulty_reference_moves_the_answer_less_than_it_moves_the_mean():
    assert quantiles([0.28, 0.29, 0.31, 0.32, -1.2])[1] > 0.1


def test_a_cell_that_has_lived_long_cannot_have_ended():
    low, middle, high = quantiles([0.0, 0.02, -0.02], least_error=1.0)
    assert 1.0 <= low < middle < high


def test_a_batchs_bias_is_removed_and_the_ranking_kept(early_life):
    like = [early_cell(wear, round(14 / wear), name="r") for wear in (0.018, 0.025, 0.03, 0.045)]
    new = [early_cell(wear) for wear in (0.02, 0.04)]
    assert early_life.predict(new, 100)["life_pred"].tolist() == pytest.approx(
        [1000, 500], rel=0.03
    )
    rows = early_life.predict(new, 100, like=like)
    assert rows["life_pred"].tolist() == pytest.approx([700, 350], rel=0.03)
    assert rows["rul_pred"].tolist() == pytest.approx((rows["life_pred"] - 100).tolist(), abs=0.01)
    assert (rows["rul_low"] < [600, 250]).all() and (rows["rul_high"] > [600, 250]).all()


def test_a_ranking_that_the_references_contradict_is_dropped(early_life):
    wears = np.geomspace(0.016, 0.048, 8)
    like = [early_cell(wear, 600 + 10 * (n % 2), name="r") for n, wear in enumerate(wears)]
    rows = early_life.predict([early_cell(0.02), early_cell(0.04)], 100, like=like)
    assert rows["life_pred"].tolist() == pytest.approx([605, 605], rel=0.07)


def test_a_running_reference_is_a_lower_bound_and_never_a_life(mean_life):
    cell = fading_cell(life=600, cycles=50)
    alone = mean_life.predict(cell).iloc[0]
    young = mean_life.predict(cell, like=batch(590, 610, cycles=90)).iloc[0]
    assert young["rul_pred"] == alone["rul_pred"] == 150
    assert UNCORRECTED in young["warning"]
    assert mean_life.predict(cell, like=batch(590, 610, cycles=400))["rul_pred"][0] > 400


def test_a_cell_is_no_reference_for_itself(mean_life):
    cell, *others = batch(900, 400, 410, 420)
    with_itself = mean_life.predict(replace(cell, cell_id="copy"), 50, like=[cell, *others])
    assert with_itself["rul_pred"][0] == mean_life.predict(cell, 50, like=others)["rul_pred"][0]
    assert with_itself["rul_pred"][0] == pytest.approx(360, abs=10)


def test_a_reference_with_another_threshold_is_not_used(mean_life):
    like = batch(400, 410, end_of_life_fraction=0.85)
    assert UNCORRECTED in mean_life.predict(fading_cell(life=405), 50, like=like)["warning"][0]


def test_a_reference_cut_short_corrects_young_cells_alone(trained):
    predictor, cell = trained("fleet")[1].predictor, fading_cell(life=500)
    like = batch(490, 510, cycles=40, cycle_life=500)
    assert predictor.predict(cell, 40, like=like)["rul_pred"][0] == pytest.approx(460, rel=0.1)
    late = predictor.predict(cell, 400, like=like).iloc[0]
    assert late["rul_pred"] == predictor.predict(cell, 400)["rul_pred"][0]
    assert UNCORRECTED in late["warning"]


def test_the_roll_out_crosses_the_threshold_at_the_corrected_rul(trained):
    predictor, cell = trained("fleet")[1].predictor, fading_cell(life=900, cycles=200)
    like = batch(880, 890, 910, 920)
    left = predictor.predict(cell, like=like)["rul_pred"][0]
    assert left == pytest.approx(700, rel=0.05) != predictor.predict(cell)["rul_pred"][0]
    soh = predictor.predict_soh(cell, like=like)
    assert soh["cycle"].is_unique
    assert np.interp(200 + left, soh["cycle"], soh["soh_pred"]) == pytest.approx(0.8, abs=0.002)


def test_the_command_gives_what_python_gives(trained, tmp_path, capsys):
    run, result = trained("mean_life")
    cell, like = fading_cell(life=600, cycles=50), batch(580, 600 + 1, 620)
    write_cycle_tables([cell], tmp_path / "new")
    write_cycle_tables(like, tmp_path / "aged")
    words = run, tmp_path / "new", "--like", tmp_path / "aged", "--out"
    assert rul_command("predict", *words, tmp_path / "out") == 0
    assert "corrected by 3 reference cells, of which 3 have ended" in capsys.readouterr().out
    (left,) = pd.read_csv(tmp_path / "out" / "predictions.csv")["rul_pred"]
    assert left == result.predictor.predict(cell, like=like)["rul_pred"][0]
    assert left == pytest.approx(550, rel=0.03)
    assert rul_command("predict", *words, tmp_path / "aged") == 1


def test_a_training_cell_among_the_references_is_named(trained):
    result = trained("mean_life")[1]
    predictor = result.predictor.like([result.cells[0], fading_cell("other")])
    assert f"trained on {result.cells[0].cell_id}, so" in standing_notices(predictor, [])[-1]


def test_references_that_cannot_serve_are_explained(trained, early_life):
    with pytest.raises(rul.RulError, match="c300 lacks discharge curves"):
        early_life.predict(early_cell(), like=batch(300))
    with pytest.raises(rul.RulError, match="read_cells"):
        early_life.predict(early_cell(), like="aged/")
    result = trained("charge_cnn")[1]
    with pytest.raises(rul.RulError, match="nothing to correct"):
        result.predictor.predict(result.cells[0], like=result.cells[1:])
