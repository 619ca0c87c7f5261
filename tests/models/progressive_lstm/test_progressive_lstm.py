import copy
from dataclasses import replace

import numpy as np
import pytest
import torch

from rul.errors import RulError
from rul.fitting.fitter import Fitter, TrainerSettings
from rul.fitting.progress import Observer
from rul.models.contract import Query
from rul.networks.progressive_lstm import ProgressiveColumns, Rollout
from rul.reports.methods.progressive_lstm import sections
from rul.runs.data import load_splits
from tests.features.test_entropy import ramp_cell
from tests.small_runs import config_of

MODEL = "model=progressive_lstm"
IN_CYCLES = "+experiment/fixed_steps=progressive_lstm"
STAGES = ["c1", "c2", "c3", "c4"]


def fading_cell(life):
    """Its SOH falls in a straight line from 1, and passes 0.8 just before cycle `life`."""
    return ramp_cell(2 - 0.4 * np.arange(1, life + 90) / (life - 0.5))


def new_model(*overrides, preset=IN_CYCLES):
    return config_of("unused", MODEL, preset, "model.max_examples=128", *overrides).new_model()


def fit(model, max_epochs, observers=(), lives=(190, 210)):
    fitter = Fitter(trainer=TrainerSettings(max_epochs=max_epochs), observers=observers).start()
    model.fit([fading_cell(life) for life in lives], [fading_cell(200)], fitter)
    return model


def ask(model, cell, *cycles):
    answer = model.predict([Query(cell, np.array(cycles), np.array(cycles))])[0]
    return answer, {series.output: series for series in answer.soh}


class Recorder(Observer):
    """Every column's weights before and after each stage, and its gradients in between."""

    def __init__(self, model):
        self.model, self.before, self.after, self.gradients, self.scores = model, {}, {}, {}, {}

    def columns(self):
        return dict(self.model.chain.columns.named_children()) | {"c4": self.model.chain.c4}

    def weights(self):
        return {
            name: b"".join(tensor.numpy().tobytes() for tensor in column.state_dict().values())
            for name, column in self.columns().items()
        }

    def stage_started(self, stage, max_epochs):
        self.before[stage] = self.weights()

    def epoch_ended(self, epoch, module):
        self.scores.setdefault(epoch.stage, []).append(epoch.score)
        self.gradients[epoch.stage] = {
            f"{name}.{key}": parameter.grad.clone()
            for name, column in self.columns().items()
            for key, parameter in column.named_parameters()
            if parameter.grad is not None
        }

    def stage_ended(self, stage):
        self.after[stage] = self.weights()


@pytest.fixture(scope="module")
def recorded():
    recorder = Recorder(new_model())
    fit(recorder.model, 6, [recorder])
    return recorder


def test_a_stage_changes_its_own_column_and_leaves_earlier_ones_bit_identical(recorded):
    assert list(recorded.before) == STAGES
    final = recorded.weights()
    for number, stage in enumerate(STAGES):
        assert recorded.after[stage][stage] != recorded.before[stage][stage]
        assert {key.split(".")[0] for key in recorded.gradients[stage]} == {stage}
        for earlier in STAGES[:number]:
            assert recorded.before[stage][earlier] == recorded.after[stage][earlier]
            assert recorded.before[stage][earlier] == final[earlier]


@pytest.mark.parametrize(("stage", "earlier_sizes"), [("c2", [5]), ("c3", [5, 10])])
def test_gradients_reach_every_layers_lateral_from_every_earlier_column(
    recorded, stage, earlier_sizes
):
    for layer in range(3):
        gradient = recorded.gradients[stage][f"{stage}.lstm.encoder.laterals.{layer}.weight"]
        assert all(part.abs().sum() > 0 for part in gradient.split(earlier_sizes, dim=1))


def test_every_stage_is_validated_and_c4_only_after_its_warm_up(recorded):
    assert all(None not in recorded.scores[stage] for stage in STAGES[:3])
    assert [score is None for score in recorded.scores["c4"]] == [True] * 4 + [False] * 2


def test_a_straight_fade_is_estimated_forecast_and_rolled_out(recorded):
    answer, soh = ask(recorded.model, fading_cell(200), 60, 120)
    for output, length, tolerance in (("estimate", 1, 1e-3), ("c2", 20, 3e-3), ("c3", 40, 3e-3)):
        series = soh[output]
        assert series.from_cycles.tolist() == [60] * length + [120] * length
        assert series.cycles[-1] == 120 + (0 if output == "estimate" else length)
        assert series.soh == pytest.approx(1 - 0.2 * series.cycles / 199.5, abs=tolerance)
    assert answer.rul_cycles == pytest.approx([140, 80], abs=20)
    assert not answer.never_crosses.any()


def test_a_rollout_starts_with_c3_and_ends_at_its_first_value_under_the_threshold(recorded):
    answer, soh = ask(recorded.model, replace(fading_cell(200), end_of_life_fraction=0.85), 50)
    path = soh["rollout"]
    assert (path.soh[:40] == soh["c3"].soh).all()
    assert path.soh[-1] < 0.85 <= path.soh[:-1].min()
    assert path.cycles.tolist() == list(range(51, 51 + int(answer.rul_cycles[0])))


def test_a_rollout_that_never_crosses_says_so_and_stops_at_three_lives(recorded):
    model = copy.deepcopy(recorded.model)
    model.chain.c4.fade_per_cycle.fill_(1e-8)
    answer, _ = ask(model, fading_cell(200), 50)
    assert answer.never_crosses.tolist() == [True]
    assert answer.rul_cycles.tolist() == [3 * 210]


def test_rollouts_of_all_cells_and_starts_share_their_steps(recorded):
    model, batches = copy.deepcopy(recorded.model), []
    model.chain.c4.register_forward_hook(lambda _, inputs, output: batches.append(len(output)))
    starts = np.array([20, 40, 60])
    model.predict([Query(fading_cell(life), starts, starts[:0]) for life in (190, 200, 210)])
    assert batches[0] == 9
    assert batches == sorted(batches, reverse=True)


def test_without_c3_the_rollout_does_not_depend_on_it():
    model, cell = fit(new_model("model.use_c3=false"), 1), fading_cell(200)
    _, before = ask(model, cell, 100)
    model.chain.columns.c3.linear += 0.01
    _, after = ask(model, cell, 100)
    assert (after["c3"].soh != before["c3"].soh).all()
    assert (after["rollout"].soh == before["rollout"].soh).all()


def test_the_exported_networks_repeat_a_prediction_by_their_recipe(recorded):
    model, cell = recorded.model, fading_cell(200)
    columns, rollout = (network.module for network in model.networks().values())
    inputs = torch.from_numpy(model.chain.view.inputs(cell, np.arange(42, 101)))
    windows = inputs.unfold(0, 20, 1).transpose(1, 2)
    estimates = columns(windows, torch.ones(40, 20))[0].T
    far = columns(windows[-1:], estimates[:, -20:])[2]
    further = rollout(torch.cat([estimates, far], dim=1), torch.tensor([[140.0]]))
    expected = torch.cat([far, further], dim=1)[0].numpy()
    assert ask(model, cell, 100)[1]["rollout"].soh[:80] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    "variant", ["experiment=progressive_lstm_paper", "features=entropy_charge"]
)
def test_a_variant_learns_from_one_cell_and_predicts_from_the_first_cycle(variant):
    answer, soh = ask(fit(new_model(preset=variant), 1, lives=[190]), fading_cell(200), 1)
    assert answer.rul_cycles[0] > 0
    for series in soh.values():
        alive = series.soh[series.cycles <= 1 + answer.rul_cycles[0]]
        assert ((alive > 0.7) & (alive < 1.1)).all()


@pytest.mark.parametrize(
    ("preset", "clamps"), [(IN_CYCLES, True), ("experiment=progressive_lstm_paper", False)]
)
def test_the_paper_preset_neither_clamps_inputs_nor_holds_laterals(preset, clamps):
    shape = new_model(preset=preset).settings.network
    columns = ProgressiveColumns(shape, channels=2, linear_channels=1)
    columns.c1.calibrate(torch.rand(9, 20, 2), torch.rand(9, 1))
    far, farther = (columns.c1(torch.full((1, 20, 2), value))[1] for value in (2.0, 3.0))
    assert far.equal(farther) == clamps
    assert not columns.c3.lstm.encoder.hold


def test_the_paper_presets_rollout_goes_on_from_its_last_value_and_reads_the_soh_alone():
    torch.manual_seed(0)
    c4 = Rollout(new_model(preset="experiment=progressive_lstm_paper").settings.rollout)
    fade = 1 - 0.0005 * torch.arange(120.0)[None]
    c4.calibrate(fade[:, :80], torch.tensor([[80.0]]), fade[:, 80:])
    soh = fade[:, :80] - 0.15  # far under the training mean, which a forecast must not jump to
    forecast = c4(soh, torch.tensor([[80.0]]))
    assert forecast.equal(c4(soh, torch.tensor([[900.0]])))
    steps = torch.cat([soh[:, -1:], forecast], dim=1).diff()
    assert ((steps < 0) & (steps > -0.001)).all()


@pytest.mark.parametrize(
    ("dropped", "phases"),
    [(["charge_voltage_v"], ["discharge"]), (["charge_voltage_v", "discharge_time_s"], [])],
)
def test_it_takes_the_phases_that_every_training_cell_has(dropped, phases):
    model, whole = new_model(preset="model.use_c3=true"), fading_cell(190)
    cell = replace(fading_cell(200), cycles=fading_cell(200).cycles.drop(columns=dropped))
    model.fit([whole, cell], [], Fitter(trainer=TrainerSettings(max_epochs=1)).start())
    again = type(model)(model.settings)
    again.restore(model.state())
    answer, soh = ask(again, cell, 120)
    assert again.features.phases == phases
    assert ("estimate" in soh) == bool(phases)
    assert soh["c3"].soh == pytest.approx(1 - 0.2 * soh["c3"].cycles / 199.5, abs=3e-3)
    assert answer.rul_cycles == pytest.approx([80], abs=15)
    # C3's forecast leads the roll-out, and moves C4's with it.
    again.chain.columns.c3.linear[-1] -= 0.02
    assert ask(again, cell, 120)[0].columns["rul_unweighed"] < answer.columns["rul_unweighed"] - 5


def test_long_records_are_forecast_from_fewer_cycles():
    model = fit(new_model(preset="model.max_forecast_starts=40"), 1)  # of 190 + 210 cycles
    query = Query(fading_cell(200), np.array([15]), np.arange(1, 36))
    assert model.predict([query])[0].soh[0].cycles.tolist() == [1, 11, 15, 21, 31, 35]


def test_censored_cells_alone_can_teach_it():
    model, cells = new_model(), [fading_cell(life).until(150) for life in (190, 200, 210)]
    model.fit(cells[::2], cells[1:2], Fitter(trainer=TrainerSettings(max_epochs=3)).start())
    assert ask(model, cells[1], 120)[0].rul_cycles == pytest.approx([80], abs=25)


def test_records_too_short_for_a_forecast_are_refused():
    cells = [fading_cell(200).until(30) for _ in range(2)]
    with pytest.raises(RulError, match="too short to give progressive_lstm a forecast"):
        new_model().fit(cells[:1], cells[1:], Fitter(trainer=TrainerSettings(max_epochs=1)))


def test_a_window_of_broken_steps_is_refused():
    with pytest.raises(RulError, match=r"model\.rollout: .*multiples of step_cycles"):
        new_model("model.rollout.window_cycles=85")


def test_a_run_has_all_four_outputs_and_shows_the_indices(trained):
    result = trained("progressive_lstm")[1]
    assert set(result.soh["output"]) == {"estimate", "c2", "c3", "rollout"}
    ends, indices = sections(result)
    first = ends.tables[0].iloc[0]
    cell = next(cell for cell in result.cells if cell.cell_id == first["cell"])
    assert first["end of life"] == cell.end_of_life
    assert first["error"] == first["predicted"] - cell.end_of_life
    # The simulated cells lose a fifth of their capacity, which the compensation brings out.
    entropy, index = (figure.data[0].y for figure in indices.figures[:2])
    assert (index / entropy)[-1] / (index / entropy)[0] == pytest.approx(1.25, abs=0.04)


def test_on_calce_the_validation_cells_forecasts_beat_the_last_value(real_data):
    config = config_of("unused", MODEL, "data=calce", f"data.root={real_data / 'calce'}")
    splits, model = load_splits(config.data), config.new_model()
    model.fit(splits.train, splits.val, Fitter(trainer=TrainerSettings(max_epochs=2)).start())
    cell = splits.val[0]
    far = ask(model, cell, *cell.cycle_numbers[:600][~cell.flagged[:600]])[1]["c3"]
    rows = cell.rows_at(far.cycles)
    errors = np.array([far.soh, cell.soh[cell.rows_at(far.from_cycles)]]) - cell.soh[rows]
    ours, last_value = np.sqrt(np.mean(errors[:, ~cell.flagged[rows]] ** 2, axis=1))
    assert ours < 0.85 * last_value
