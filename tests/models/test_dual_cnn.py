from dataclasses import replace

import numpy as np
import pytest
import torch

from rul.datamodules.curve_windows import CurveWindows
from rul.features.curves.curve_windows import CurveView, CurveWindowSettings
from rul.models.dual_cnn.augmentation import WindowAugmentation
from rul.models.dual_cnn.model import DualCnnModel
from rul.models.dual_cnn.module import DualCnn
from rul.models.dual_cnn.settings import BatchShifts
from rul.networks.dual_cnn import DualCnnNetwork, LogDualCnnNetwork
from rul.runs.run import run
from tests.cell_makers import fading_cell
from tests.small_runs import QUICK, config_of

SETTINGS = CurveWindowSettings(
    window_cycles=3,
    shift_cycles=1,
    curve_points=2,
    smoothing_points=0,
    inputs="levels",
    reference_cycles=3,
    resistance_range_ohm=(0.005, 0.023),
    scaling="min_max",
)


def cell_with(levels, resistance_ohm):
    """Each curve rises evenly from 0 to its level."""
    cell = fading_cell(cycles=len(levels))
    curves = [None if level is None else np.linspace(0, level, 1000) for level in levels]
    table = cell.cycles.assign(qdlin_ah=curves, internal_resistance_ohm=resistance_ohm)
    return replace(cell, cycles=table)


def test_invalid_values_take_the_last_valid_one_and_never_a_later_one():
    cell = cell_with([1, 1.0, 48, None, 0.8, 0.6], [0, 0.010, 0.011, 0.012, 0.5, 0.014])
    view = CurveView.fit(SETTINGS, [cell])
    assert view.curve_channels == ("qdlin_ah",)
    assert view.scalar_channels == ("discharge_capacity_ah", "internal_resistance_ohm")
    rows = view.rows(cell)
    curves, scalars = view.table(cell, rows)
    assert cell.cycle_numbers[rows].tolist() == [2, 3, 5, 6]
    assert curves[:, 1, 0] == pytest.approx([0.75, 0.75, 0.6, 0.45], abs=1e-3)
    assert scalars[:, 1] == pytest.approx([0.010, 0.011, 0.011, 0.014])


def test_changes_are_from_the_cells_own_first_cycles_and_smoothing_keeps_a_line():
    cell = cell_with([1.0, 0.9, 0.8, 0.4], 0.01)
    settings = SETTINGS.model_copy(update={"inputs": "changes", "smoothing_points": 25})
    view = CurveView.fit(settings, [cell])
    curves, _ = view.table(cell, view.rows(cell))
    assert curves[-1, 1] == pytest.approx([0.3 - 0.675], abs=1e-3)


def test_windows_share_memory_and_never_span_two_cells():
    def table(first):
        values = np.arange(first, first + 50, dtype=np.float32)
        return np.tile(values[:, None, None], (1, 4, 2)), values[:, None]

    windows = CurveWindows([table(0), table(100)], [np.arange(19, 50)] * 2, 20)
    assert windows.curves.untyped_storage().nbytes() == 100 * 4 * 2 * 4
    curves, scalars = windows[torch.tensor([30, 31])]
    assert curves.shape == (2, 2, 20, 4)
    assert scalars[:, 0].tolist() == [list(range(30, 50)), list(range(100, 120))]
    assert torch.equal(curves[:, 1, :, 3], scalars[:, 0])


@pytest.fixture
def settings(tmp_path):
    return config_of(tmp_path, "model=dual_cnn", "model.sensor_noise=0").new_model().settings


def test_outputs_start_inside_the_clip_and_never_leave_it(settings):
    torch.manual_seed(0)
    network = DualCnnNetwork(
        settings.network, (1, 20, 25), 1, start_cycles=(50, 750), max_cycles=2500
    )
    inputs = torch.randn(8, 1, 20, 25), torch.randn(8, 1, 20)
    network(*inputs).sum().backward()
    assert all(parameter.grad.abs().sum() > 0 for parameter in network.parameters())
    network.output.bias.data = torch.tensor([-100.0, 100.0])
    assert network(*inputs).tolist() == [[0, 2500]] * 8


def test_the_loss_weights_the_two_outputs(settings):
    network = DualCnnNetwork(
        settings.network, (1, 20, 25), 1, start_cycles=(100, 100), max_cycles=2500
    )
    network.output.weight.data.zero_()
    model = DualCnnModel(settings.model_copy(update={"target": "cycles"}))
    model.network = network
    inputs = torch.zeros(1, 1, 20, 25), torch.zeros(1, 1, 20), torch.ones(1, 2)
    module = DualCnn().attach(model, [fading_cell()])
    loss = module.loss((*inputs, torch.tensor([[200.0, 400.0]])))
    assert loss.item() == pytest.approx(0.2 + 0.8 * 9)


def augmentation(settings, **shifts):
    """Its cells' first curve rises by 2 over the range of voltages."""
    view = CurveView(SETTINGS, ("qdlin_ah",), ("discharge_capacity_ah",), np.zeros(2), True)
    settings = settings.model_copy(update={"shifts": BatchShifts(**shifts)})
    return WindowAugmentation(settings, view, np.arange(25, dtype=np.float32) * 2 / 25, 2.0)


def windows_at(*cycles_and_ruls):
    targets = torch.tensor(cycles_and_ruls, dtype=torch.float32)
    context = torch.stack([targets[:, 0], torch.ones(len(targets))], dim=1)
    return torch.ones(len(targets), 1, 20, 25), torch.ones(len(targets), 1, 20), context, targets


def test_a_young_window_that_wears_slower_lives_longer_in_proportion(settings):
    torch.manual_seed(0)
    batch = windows_at((100, 900), (600, 400))
    curves, scalars, _, targets = augmentation(settings, pace=0.4)(batch)
    assert targets[0, 1] != 900
    for changes in (curves[:, 0, 0, 0], scalars[:, 0, 0]):
        assert (changes * targets.sum(dim=1)).tolist() == pytest.approx([1000, 1000])
    assert targets[1].tolist() == [600, 400]
    assert (batch[0] == 1).all() and (batch[1] == 1).all()


def test_running_in_moves_the_curve_and_the_capacity_together(settings):
    curves, scalars, *_ = augmentation(settings, running_in=0.1)(windows_at((100, 900)))
    gain = (scalars[0, 0, 0].item() - 1) / 2
    assert gain != 0
    assert curves[0, 0, 0].tolist() == pytest.approx(1 + gain * np.arange(25) * 2 / 25, abs=1e-5)


def test_the_estimate_of_the_age_never_sees_the_cycle_number(settings):
    torch.manual_seed(0)
    network = LogDualCnnNetwork(settings.network, (1, 20, 25), 1, True, max_cycles=2500).eval()
    *inputs, targets = windows_at((30, 900), (90, 300))
    network.set_scales(inputs[2], targets)
    (age, rul), (other_age, other_rul) = network(*inputs).tolist()
    assert age == other_age and rul != other_rul
    assert torch.allclose(network.to_cycles(network.to_scores(targets)), targets)


def test_it_beats_the_mean_life_on_real_cells(real_data, tmp_path):
    data = "data=mit", f"data.root={real_data / 'mit_37'}"
    scores = run(config_of(tmp_path, "model=dual_cnn", *data, *QUICK[1:])).metrics
    assert scores["primary_test/rul_mae"] <= 0.8 * scores["primary_test/baseline_rul_mae"]


def test_the_paper_preset_scores_the_thesis_cells(real_data, tmp_path):
    smaller = "features.curve_points=30", "model.network.filters=4", "trainer.max_epochs=1"
    root = f"data.root={real_data / 'mit_124'}"
    result = run(config_of(tmp_path, "experiment=dual_cnn_paper", root, *smaller))
    assert result.metrics["primary_test/thesis_first_100_cells"] == 22
    assert result.metrics["primary_test/cells"] == 42
    assert (tmp_path / "best_epoch.html").is_file()
    at_100 = result.predictions.query("split == 'primary_test' and cycle == 100")
    thesis = at_100[at_100["rul_true"].between(400, 900)]
    assert (thesis["rul_true"] - thesis["rul_baseline"]).abs().mean() == pytest.approx(119, abs=0.5)
