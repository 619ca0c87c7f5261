"""early_life and its two baselines."""

from dataclasses import replace

import numpy as np
import pytest

from rul.cells import columns
from rul.configs.composing import quoted
from rul.errors import RulError
from rul.fitting.fitter import Fitter
from rul.models.contract import Query
from rul.models.early_life import model as early_life
from rul.reports.methods.early_life import sections
from rul.runs.data import load_splits
from rul.runs.training import train_and_score
from tests.early_cells import early_cell, new_model, with_curves
from tests.small_runs import config_of

each_model = pytest.mark.parametrize("name", ["early_life", "variance", "plsr"])
WEARS = np.geomspace(0.01, 0.06, 12)


def fitted(name, life_of, *overrides, wears=WEARS):
    model = new_model(name, *overrides)
    model.fit([early_cell(wear, round(life_of(wear))) for wear in wears], [], Fitter())
    return model


def answer(model, cell, cycles=(100,)):
    return model.predict([Query(cell, np.array(cycles), np.array([], dtype=int))])[0]


def life(model, cell):
    return answer(model, cell).columns["life_pred"][0]


@pytest.mark.parametrize(
    ("name", "law", "tolerance"),
    [
        ("variance", lambda wear: 50 * wear**-0.75, 0.002),
        ("plsr", lambda wear: 2000 * np.exp(-30 * wear), 0.002),
        ("early_life", lambda wear: 50 * wear**-0.75, 0.03),
    ],
)
def test_it_recovers_the_law_behind_the_lives(name, law, tolerance):
    assert life(fitted(name, law), early_cell(0.025)) == pytest.approx(law(0.025), rel=tolerance)


@each_model
def test_later_cycles_only_count_the_life_down(name):
    model = fitted(name, lambda wear: 150, "model.cycle=50")
    cell = early_cell(cycles=200)
    assert cell.cycle_numbers[model.usable(cell)][0] == 50
    assert answer(model, cell, [50, 120, 200]).rul_cycles == pytest.approx([100, 30, 0], abs=0.1)


@each_model
def test_it_sees_nothing_after_its_own_cycle(name):
    model, cell = fitted(name, lambda wear: 20 / wear, "model.cycle=50"), early_cell()
    other = with_curves(cell, lambda curve: 0.9 * curve, range(51, 121))
    other.cycles.loc[50:, columns.CAPACITY] *= 0.9
    assert life(model, other) == life(model, cell)


@each_model
def test_it_is_scored_at_its_own_cycle(name, tmp_path):
    assert config_of(tmp_path, f"model={name}", "model.cycle=60").evaluation.cycles == [60]


@each_model
def test_one_labelled_cell_is_enough_and_the_others_are_left_out(name):
    model = new_model(name)
    censored, too_short = early_cell(0.01), early_cell(0.05, 80, cycles=90)
    model.fit([early_cell(0.03, 700), censored, too_short], [], Fitter())
    assert life(model, early_cell(0.03)) == pytest.approx(700)


@each_model
def test_short_records_are_refused_with_the_remedy(name):
    with pytest.raises(RulError, match=r"has 100 cycles.*none of brief does.*lower model\.cycle"):
        new_model(name).fit([early_cell(life=80, cycles=90, name="brief")], [], Fitter())


@pytest.mark.parametrize(
    ("name", "override", "message"),
    [
        ("variance", "model.cycle=10", "reference_cycle must come before cycle"),
        ("early_life", "model.cycle=5", "model.cycle=5"),
        ("early_life", "features.tail_band=[0.5,0.3]", "features.tail_band.*two rising shares"),
        ("early_life", "features.wear=[]", "features.wear"),
    ],
)
def test_bad_settings_are_named(name, override, message):
    with pytest.raises(RulError, match=message):
        new_model(name, override)


def test_plsr_stays_within_ten_times_the_training_lives():
    model = fitted("plsr", lambda wear: 2000 * np.exp(-30 * wear), wears=[0.01, 0.02])
    assert life(model, early_cell(-0.3)) == pytest.approx(10 * 1482)


def test_an_input_far_out_of_range_has_a_bounded_effect():
    rng, model = np.random.default_rng(0), new_model("early_life")
    inputs = rng.normal([0.02, 0.02, 1, 0, 0, 0], 0.002, (40, 6))
    # Life rises by 5% for each standard deviation of the first capacity.
    model.learn(inputs, 15 / inputs[:, :2].mean(axis=1) * np.exp(25 * (inputs[:, 2] - 1)))
    asked = np.tile([0.02, 0.02, 1, 0, 0, 0], (3, 1))
    asked[:, 2] += 0.002 * np.array([0, 1, 50])
    usual, near, far = model.life_cycles(asked)
    assert near / usual == pytest.approx(1.05, abs=0.02)
    assert 1.05 < far / usual < 1.2


def test_wear_counts_no_further_than_its_margin():
    model = fitted("early_life", lambda wear: 20 / wear, "features.modifiers=[]")
    assert life(model, early_cell(0)) == life(model, early_cell(0.001))
    assert 2000 < life(model, early_cell(0)) < 2000 * np.e * 1.1


@pytest.mark.parametrize(("lives", "expected"), [((1600, 400), 200), ((800, 800), 800)])
def test_two_cells_settle_whether_the_power_law_holds(lives, expected):
    wears = (0.02, 0.08)
    law = dict(zip(wears, lives, strict=True)).get
    model = fitted("early_life", law, "features.modifiers=[]", wears=wears)
    assert life(model, early_cell(0.16)) == pytest.approx(expected, rel=0.1)


def test_too_many_training_cells_are_refused():
    count = early_life.MAX_TRAINING_CELLS + 1
    with pytest.raises(RulError, match="at most 5,000 cells"):
        new_model("early_life").learn(np.ones((count, 6)), np.ones(count))


def test_the_report_gives_each_splits_inputs_and_keeps_names_as_text(trained):
    result = trained("early_life")[1]
    cell = next(cell for cell in result.cells if cell.split == "test")
    rows = result.predictions.query("cell_id == @cell.cell_id").assign(cell_id="<b>")
    alone = replace(result, cells=[replace(cell, cell_id="<b>")], predictions=rows)
    (section,) = sections(alone)
    first_capacity = section.tables[0].set_index("input").loc["first capacity (% of nominal)"]
    assert first_capacity["test"] == pytest.approx(100 * np.median(cell.soh[1:10]), abs=0.01)
    assert section.figures[0].data[0].name == "&lt;b&gt;"


@pytest.fixture(scope="module")
def rmse_on_mit(real_data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("mit")
    data = "data=mit", quoted("data.root", real_data / "mit_124"), "intervals.min_cells=0"
    splits = load_splits(config_of(folder, "model=variance", *data).data)

    def rmse(name):
        config = config_of(folder, f"model={name}", *data)
        metrics = train_and_score(config, splits, Fitter()).metrics
        assert (metrics["primary_test/cells"], metrics["secondary_test/cells"]) == (42, 40)
        return [round(metrics[f"{split}_test/rul_rmse"]) for split in ("primary", "secondary")]

    return rmse


@pytest.mark.parametrize(("name", "published"), [("variance", [138, 196]), ("plsr", [100, 176])])
def test_the_baselines_give_the_published_errors(rmse_on_mit, name, published):
    assert rmse_on_mit(name) == published


def test_early_life_gives_the_documented_errors(rmse_on_mit):
    assert rmse_on_mit("early_life") == [64, 174]
