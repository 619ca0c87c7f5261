from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from hydra import compose, initialize_config_dir
from hydra.core.override_parser.overrides_parser import OverridesParser

from rul.configs.composing import CONF_DIR
from rul.errors import RulError
from rul.fitting.fitter import Fitter
from rul.models.contract import Query
from rul.models.fade_forecaster.sampling import Sampling
from rul.models.twin_lstm.module import TwinLstm
from rul.models.twin_lstm.transfer import fine_tuned
from rul.networks.encoders import EncoderShape
from rul.networks.twin_lstm import Estimator, Forecaster
from rul.reports.methods.twin_lstm import scores_by_start
from tests.indicator_cells import straight_cell
from tests.small_runs import config_of

TRAIN = [straight_cell("short", 80), straight_cell("long", 130)]
FIXED = ("model=twin_lstm", "+experiment/fixed_steps=twin_lstm")
TINY = ("trainer.max_epochs=3", "model.max_windows=50")


def fitted(*overrides, train=TRAIN, val=(), preset=FIXED):
    config = config_of("unused", *preset, *overrides)
    model, fitter = config.new_model(), Fitter(trainer=config.trainer)
    model.fit(train, val, fitter.start())
    return model, pd.DataFrame(fitter.history)


def answer_of(model, cell, cycle):
    return model.predict([Query(cell, np.array([cycle]), np.array([cycle]))])[0]


def sampling(schedule):
    return Sampling(schedule=schedule, final_probability=0.8, steepness=5, rounds=2)


@pytest.fixture(scope="module")
def model():
    return fitted("model.max_windows=400", "model.schedule.max_epochs=15")[0]


@pytest.mark.parametrize("life", [90, 120])
def test_it_learns_to_carry_on_a_cells_own_pace(model, life):
    answer = answer_of(model, straight_cell(life=life), 50)
    assert answer.rul_cycles[0] == pytest.approx(life - 50, abs=6)  # the mean life is 15 off
    assert not answer.never_crosses[0]
    (series,) = answer.soh
    assert series.cycles.tolist() == list(range(51, 196))  # 1.5 times the longest life
    assert series.cycles[np.argmax(series.soh < 0.8)] == 50 + np.ceil(answer.rul_cycles[0])


def test_a_forecast_that_never_crosses_says_so(model):
    answer = answer_of(model, replace(straight_cell(life=900), end_of_life_fraction=0.1), 400)
    assert answer.never_crosses[0]
    assert answer.rul_cycles[0] == len(answer.soh[0].soh) == 130


def test_fine_tuning_depends_on_the_stored_seed_and_the_history_alone(model):
    cell, before = straight_cell(), model.state()
    first = answer_of(model, cell, 60).soh[0].soh
    torch.manual_seed(123)
    with torch.inference_mode():
        again = answer_of(model, replace(cell.until(60), cell_id="other"), 60).soh[0].soh
    assert again.tolist() == first.tolist()
    assert all(np.array_equal(value, before[name]) for name, value in model.state().items())


def test_fine_tuning_reads_only_the_share_of_the_history_that_is_named(model, monkeypatch):
    seen = []
    monkeypatch.setattr(
        "rul.models.twin_lstm.twins.fine_tuned", lambda net, *examples: seen.append(examples) or net
    )
    cell = straight_cell()
    for share in (0, 0.25):
        other = config_of("unused", *FIXED, f"model.transfer.share={share}").new_model()
        other.restore(model.state())
        answer_of(other, cell, 60)
    ((windows, capacities, _),) = seen
    soh = np.sort(model.twins.scaler.undo(capacities.numpy()[:, :, None])[0, :, 0])[::-1]
    assert len(windows) == 15
    assert soh == pytest.approx(cell.soh[:15], abs=1e-3)


def test_fine_tuning_moves_a_copy_towards_the_pseudo_battery(model):
    windows = torch.rand(6, 8, 4, generator=torch.Generator().manual_seed(0))
    before = model.twins.estimator(windows).detach()
    tuned = fine_tuned(model.twins.estimator, windows, before[None] + 0.1, model.settings.transfer)
    assert (tuned(windows) - before).mean().item() == pytest.approx(0.1, abs=0.04)
    assert model.twins.estimator(windows).equal(before)


@pytest.mark.parametrize(
    ("schedule", "at_a_quarter"),
    [("linear", 0.25), ("exponential", 0.71834), ("inverse_sigmoid", 0.07010)],
)
def test_the_schedules_rise_from_nothing_to_their_final_probability(schedule, at_a_quarter):
    found = [sampling(schedule).probability(progress) for progress in (0, 0.25, 1)]
    assert found == pytest.approx([0, 0.8 * at_a_quarter, 0.8], abs=1e-4)
    assert sampling("none").probability(1) == 0


@pytest.mark.parametrize(("probability", "loss"), [(0, (1 + 1) / 2), (1, (1 + 4) / 2)])
def test_sampling_feeds_the_forecast_back_in_place_of_the_truth(model, probability, loss):
    # Untrained, the network repeats the last value of a series that rises by one a step.
    plain = "model.augmentation.offset=0", "model.augmentation.noise=0", "model.sampling.rounds=2"
    other = config_of("unused", *FIXED, *plain).new_model()
    other.restore(model.state())
    shape = EncoderShape(encoder="lstm", hidden_units=2, layers=1)
    other.twins.forecaster = Forecaster(shape, 2, 1, 4)
    stage = TwinLstm().attach(other)
    stage.start_stage("lstm4to4")
    stage.stage_progress = probability
    window, future = torch.arange(4.0)[None, :, None].expand(1, 4, 4).chunk(2, dim=1)
    assert stage.loss((window, future, torch.ones(1, 2))).item() == pytest.approx(loss)
    assert stage.loss((window, future, torch.tensor([[1.0, 0]]))).item() == pytest.approx(1)


@pytest.mark.parametrize("encoder", ["lstm", "transformer", "cnn"])
def test_each_encoder_trains_validates_and_logs_the_probability(encoder):
    words = f"model.network.encoder={encoder}", "model.schedule.patience=5"
    model, history = fitted(*TINY, *words, val=[straight_cell(life=60)])
    forecaster = history.query("stage == 'lstm4to4'")
    assert model.uses_validation
    assert forecaster["sampling_probability"].tolist() == [0, 0.5, 1]
    assert forecaster["val_score"].between(0, 0.2).all()
    assert np.isfinite(answer_of(model, straight_cell(), 30).soh[0].soh).all()
    # The scaler spans the training cells up to 1.25 lives, and not the validation cell.
    assert model.twins.scaler.offset[0] == pytest.approx(TRAIN[0].soh[99])
    assert model.twins.scaler.scale[0] == pytest.approx(TRAIN[1].soh[0] - TRAIN[0].soh[99])


def test_both_twins_are_stacked():
    shape = config_of("unused", "model=twin_lstm").new_model().settings.network
    assert Forecaster(shape, 8, 4, 4).encoder.lstm.num_layers == 2
    assert Estimator(shape, 8, 4).encoder.lstm.num_layers == 2


def test_censored_cells_train_it_and_too_short_ones_are_named():
    censored, stub = straight_cell(life=100, cycles=70), straight_cell("stub", cycles=5)
    model, _ = fitted(*TINY, train=[censored, stub])
    assert answer_of(model, straight_cell(), 50).rul_cycles[0] == pytest.approx(50, abs=20)
    with pytest.raises(RulError, match=r"10 valid cycles.*stub"):
        fitted(*TINY, train=[stub])


@pytest.mark.parametrize("preset", [FIXED, FIXED[:1]])
def test_it_takes_the_indicators_that_every_training_cell_has(preset):
    def without(cell, *names):
        return replace(cell, cycles=cell.cycles.drop(columns=list(names)))

    early_curves = TRAIN[0].cycles.assign(qdlin_ah=TRAIN[0].cycles["qdlin_ah"][:20])
    train = [replace(TRAIN[0], cycles=early_curves), without(TRAIN[1], "discharge_voltage_v")]
    model, _ = fitted(*TINY, "features.indicators=available", train=train, preset=preset)
    assert model.signals() == ["discharge_capacity_ah", "cc_charge_time_s"]
    again = type(model)(model.settings)
    again.restore(model.state())
    cell = without(straight_cell(), "qdlin_ah", "discharge_voltage_v")
    assert answer_of(again, cell, 70).rul_cycles == answer_of(model, cell, 70).rul_cycles
    assert answer_of(model, cell, 70).rul_cycles[0] == pytest.approx(30, abs=12)
    assert "cc_charge_time_s" in again.missing_signals(without(cell, "cc_charge_time_s"))


def test_every_part_of_the_slides_also_works_in_steps_of_the_age():
    parts = "features.wavelet=sym4", "features.regeneration_steps=2", "model.schedule.patience=5"
    words, cell = (*TINY, *parts, "model.transfer.share=1"), straight_cell()
    model, history = fitted(*words, val=[straight_cell(life=90)], preset=FIXED[:1])
    assert history.query("stage == 'lstm4to4'")["sampling_probability"].tolist() == [0, 0.5, 1]
    whole, cut = (answer_of(model, one, 70).rul_cycles[0] for one in (cell, cell.until(70)))
    assert whole == cut == pytest.approx(30, abs=10)
    # The RUL is read off the estimator's capacity, not the forecaster's.
    model.settings.transfer.__dict__["share"] = 0
    before = answer_of(model, cell, 70).rul_cycles[0]
    model.twins.estimator.head.bias.data -= 0.2
    assert answer_of(model, cell, 70).rul_cycles[0] < before - 5


def test_only_the_paper_preset_looks_ahead_and_it_says_so(model):
    paper, _ = fitted(*TINY, preset=["experiment=twin_lstm_paper"])
    whole, cut = (answer_of(paper, cell, 27) for cell in (TRAIN[0], TRAIN[0].until(27)))
    assert abs(whole.rul_cycles[0] - cut.rul_cycles[0]) > 1
    assert paper.looks_ahead
    assert not model.looks_ahead


@pytest.mark.parametrize(
    ("study", "count"), [("encoders", 3), ("start_points", 3), ("shares", 4), ("ablation", 6)]
)
def test_a_study_has_distinct_variants_of_five_seeds(study, count):
    experiment = f"experiment=twin_lstm_{study}"
    with initialize_config_dir(str(CONF_DIR), version_base="1.3"):
        params = compose("train", [experiment], return_hydra_config=True).hydra.sweeper.params
    ((key, values),) = params.items()
    sweep = OverridesParser.create().parse_override(f"{key}={values}").sweep_string_iterator()
    configs = [config_of("unused", experiment, f"{key}={value}") for value in sweep]
    assert len({config.model_dump_json() for config in configs}) == count
    assert all(len(config.repeat.seeds) == 5 for config in configs)


def test_the_report_scores_each_start_and_seed_on_its_own(trained):
    folder, result = trained("twin_lstm")
    assert "Pearson" in (folder / "report.html").read_text(encoding="utf-8")
    cell = result.cells[0]
    rows = {"cell_id": cell.cell_id, "split": "test"}
    soh = {"from_cycle": 5, "seed": [0, 0, 1, 1], "soh_true": [0.9, 0.7] * 2, "soh_baseline": 0.9}
    ruls = {"cycle": 5, "rul_true": 10, "rul_pred": [9, 15], "rul_baseline": 30}
    row = scores_by_start(
        replace(result, predictions=pd.DataFrame(rows | ruls)),
        pd.DataFrame(rows | soh | {"soh_pred": [0.9, 0.7, 0.8, 0.8]}),
    ).iloc[0]
    mae_ah = 0.05 * cell.nominal_capacity_ah
    assert row.tolist()[1:] == pytest.approx([5, 0.5, 0, -1, mae_ah, 10, 12, 3, 5, 20])
