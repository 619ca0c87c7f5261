from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from safetensors.torch import load_file
from scipy.stats import truncnorm

import rul
from pretraining import fade_forecaster as pretraining
from rul.cells import Cell
from rul.fitting.fitter import Fitter, TrainerSettings
from rul.models.contract import Query
from rul.models.fade_forecaster import pretrained
from rul.models.fade_forecaster.life_prior import LifePrior
from rul.models.fade_forecaster.loss import crossing
from rul.models.fade_forecaster.model import FadeForecaster, crossing_cycle
from tests.cell_makers import fading_cell
from tests.small_runs import config_of

MODELS = ["twin_lstm", "progressive_lstm"]
SHAPE = pretrained.SHAPE, pretrained.INPUT_STEPS, pretrained.OUTPUT_STEPS


def checked_up_cell(life, every=250):
    """Capacity alone, measured rarely, with a fade that speeds up."""
    cycles = np.arange(0, round(1.2 * life), every)
    table = {"cycle": cycles, "discharge_capacity_ah": 1 - 0.2 * (cycles / life) ** 1.5}
    return Cell(f"life{life}", 1.0, pd.DataFrame(table), cycle_life=life)


def fitted(name, cells, *overrides, epochs=1):
    words = ["model.max_examples=64"] if name == "progressive_lstm" else []
    model = config_of("unused", f"model={name}", *words, *overrides).new_model()
    model.fit(cells, [], Fitter(trainer=TrainerSettings(max_epochs=epochs)).start())
    return model


def ask(model, cell, *cycles):
    return model.predict([Query(cell, np.array(cycles), np.array(cycles))])[0]


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return fitted(request.param, list(map(checked_up_cell, (3000, 5000, 8000))), epochs=15)


@pytest.mark.parametrize(("life", "cycle"), [(3500, 2000), (7000, 4000)])
def test_rare_check_ups_of_long_lives_are_enough(model, life, cycle):
    answer = ask(model, checked_up_cell(life), cycle)
    assert cycle + answer.rul_cycles[0] == pytest.approx(life, rel=0.1)  # the mean life is 5333
    rollout = answer.soh[-1]
    assert len(rollout.cycles) <= 300
    assert rollout.soh.min() >= 0.65
    assert rollout.cycles[np.argmax(rollout.soh < 0.8)] == cycle + np.ceil(answer.rul_cycles[0])


def test_a_cell_older_than_every_training_cell_has_life_left(model):
    assert ask(model, checked_up_cell(20_000), 12_000).rul_cycles[0] > 3000


def test_cycles_since_the_last_valid_capacity_count_as_ageing(model):
    cell = checked_up_cell(5000)
    flags = np.where(cell.cycle_numbers > 3000, "partial", "")
    answer = ask(model, replace(cell, cycles=cell.cycles.assign(flag=flags)), 3000, 3500)
    assert -np.diff(answer.columns["rul_unweighed"]) == pytest.approx([500], abs=0.1)


def test_a_saved_model_needs_no_shipped_file(model, monkeypatch, tmp_path):
    monkeypatch.setattr(pretrained, "WEIGHTS", tmp_path / "gone")
    again, cell = type(model)(model.settings), checked_up_cell(4000)
    again.restore(model.state())
    assert ask(again, cell, 1000).rul_cycles == ask(model, cell, 1000).rul_cycles


def test_a_curve_is_stretched_to_the_weighed_life_or_never_crosses():
    forecaster = FadeForecaster(*SHAPE, 1)
    forecaster.life_prior = LifePrior(mean_cycles=400, count=1, spread=0.2 * np.log(2))
    curves = [(np.array([100, 300]), np.array([0.9, end])) for end in (0.7, 0.85)]
    query = Query(fading_cell(), np.array([100, 100]), np.array([]))
    answer = forecaster.answer(query, curves, np.array([900, 900]), 400)
    # Both estimates are as uncertain as each other, so 200 and 400 meet at their geometric mean.
    assert answer.rul_cycles == pytest.approx([200 * 2**0.5 - 100, 800])
    assert answer.never_crosses.tolist() == [False, True]
    assert answer.columns["forecast_weight"][0] == pytest.approx(0.5)
    ahead, soh = answer.soh[0].cycles[:90] - 100, answer.soh[0].soh[:90]
    assert soh == pytest.approx(0.9 - 0.1 * ahead / answer.rul_cycles[0])


def test_the_lives_estimate_is_the_median_of_those_that_lasted_this_long():
    lives, weights = LifePrior(100, 3, 1e-4).combine(np.array([100.01]), np.array([1e6]))
    median = truncnorm(np.log(1.0001) / 1e-4, np.inf, np.log(100), 1e-4).median()
    assert weights[0] < 1e-6
    assert lives[0] == pytest.approx(np.exp(median), abs=1e-4)


def test_only_a_censored_cell_that_outlived_the_mean_widens_the_spread():
    ended = [fading_cell(life=90), fading_cell(life=110)]
    alone, young, old = (
        LifePrior.of(ended + [fading_cell(life=900, cycles=age) for age in ages])
        for ages in ([], [50], [300])
    )
    assert alone == young
    assert (old.mean_cycles, old.count) == (100, 2)
    assert old.spread > 3 * alone.spread


def test_the_crossing_lies_between_two_values():
    cycles = np.arange(4)
    assert crossing_cycle((cycles, np.array([0.9, 0.85, 0.65, 0.9])), 0.8) == pytest.approx(1.25)
    assert crossing_cycle((cycles[:2], np.array([0.7, 0.9])), 0.8) == 0
    assert crossing_cycle((cycles[:2], np.array([0.9, 0.8])), 0.8) == np.inf
    margins = torch.tensor([[0.3, 0.1, -0.3], [0.3, 0.2, 0.1]])
    found = crossing(margins[:, :-1], margins[:, 1:], torch.tensor([2.0, 6.0]))
    assert found.tolist() == pytest.approx([3, 10])


def test_further_indicators_leave_the_pretrained_forecast_as_it_is():
    alone, with_others = FadeForecaster(*SHAPE, 1), FadeForecaster(*SHAPE, 4)
    window, age = torch.rand(3, 12, 4) / 5, torch.zeros(3, 1)
    for forecaster in (alone, with_others):
        forecaster.start_pretrained()
    forecast = with_others.network.roll_out(window, age, 2)[:, :, :1]
    torch.testing.assert_close(forecast, alone.network.roll_out(window[:, :, :1], age, 2))
    assert (forecast.diff(dim=1) <= 0).all()


@pytest.mark.parametrize(
    ("name", "words"),
    [("twin_lstm", "model.network.encoder=cnn"), ("progressive_lstm", "model.rollout.hidden=7")],
)
def test_another_shape_trains_from_scratch_and_says_so(name, words):
    assert "from scratch" in fitted(name, [fading_cell()], words).notices([])[0]


def test_pretraining_repeats_and_remembers_its_cells(monkeypatch):
    short = pretraining._SCHEDULE.model_copy(update={"max_epochs": 1})
    monkeypatch.setattr(pretraining, "_SCHEDULE", short)
    cells = [checked_up_cell(3000), checked_up_cell(4000)]
    first, second = (pretraining.pretrain([cells]) for _ in range(2))
    torch.testing.assert_close(first, second, rtol=0, atol=0)
    assert first.keys() == load_file(pretrained.WEIGHTS).keys()
    asked = [replace(cells[0].until(1000), cell_id="renamed"), checked_up_cell(5000)]
    assert pretrained.seen_before(asked, first[pretrained.CHECKSUMS].numpy()) == asked[:1]


def test_it_says_which_laboratories_it_was_pretrained_on(model, real_data):
    seen, unseen = (rul.read_cells(real_data / "labs" / name) for name in ("rwth", "hust"))
    assert "pretrained on 48 of these cells" in model.notices(seen + unseen)[0]
    assert model.notices(unseen) == []


def test_pretraining_helps_on_a_laboratory_it_has_not_seen(real_data):
    cells = [cell for cell in rul.read_cells(real_data / "labs" / "hust") if cell.split == "train"]
    errors = []
    for wanted in ("true", "false"):
        words = f"model.pretrained={wanted}", "model.weigh_lives=false"
        model = fitted("twin_lstm", cells[:3], *words, epochs=10)
        ruls = [ask(model, cell, cell.end_of_life - 500).rul_cycles[0] for cell in cells[3:23]]
        errors.append(np.abs(np.array(ruls) - 500).mean())
    assert errors[0] < 0.8 * errors[1]
