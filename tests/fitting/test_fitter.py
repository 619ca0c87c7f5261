import logging
import math
import warnings

import pytest
import torch

from rul.fitting.fitter import Fitter
from rul.fitting.progress import DivergedError, Observer
from rul.fitting.schedule import Schedule
from rul.fitting.stage import Stage
from rul.fitting.trainer_settings import TrainerSettings
from tests.fitting.lines import LineStage, fit_line, points


class Weights(Observer):
    def __init__(self):
        self.by_epoch, self.restored = {}, []

    def epoch_ended(self, epoch, module):
        self.by_epoch[epoch.number] = module.network["used"].weight.item()

    def epoch_restored(self, epoch):
        self.restored.append((epoch.number, epoch.is_best))


def test_it_finds_the_line_and_reports_the_mean_over_uneven_batches():
    fitter = Fitter()
    line = fit_line(fitter, max_epochs=60, cosine_decay=True)["used"]
    assert (line.weight.item(), line.bias.item()) == pytest.approx((3, 1), abs=0.02)
    x, y = points(28).tensors
    best = min(row["val_loss"] for row in fitter.history)
    assert best == pytest.approx((line(x) - y).square().mean().item(), rel=1e-3)


def test_it_stops_early_with_the_best_weights_and_a_finished_stage_is_not_trained_again(tmp_path):
    scores = [5.0, 3.0, 4.0, 3.0, 1.0]
    first, again = Weights(), Weights()
    line = fit_line(Fitter(checkpoints=tmp_path, observers=[first]), scores=scores, patience=2)
    assert list(first.by_epoch) == [1, 2, 3, 4]
    assert line["used"].weight.item() == first.by_epoch[2]

    same = fit_line(Fitter(checkpoints=tmp_path, observers=[again]), scores=scores, patience=2)
    assert again.by_epoch == {}
    assert again.restored == [(1, True), (2, True), (3, False), (4, False)]
    torch.testing.assert_close(same.state_dict(), line.state_dict(), rtol=0, atol=0)


def test_a_score_that_is_no_number_ends_the_stage_and_is_an_error_in_its_first_epoch():
    seen = Weights()
    line = fit_line(Fitter(observers=[seen]), scores=[2.0, math.nan, 1.0])
    assert list(seen.by_epoch) == [1, 2]
    assert line["used"].weight.item() == seen.by_epoch[1]
    with pytest.raises(DivergedError, match="Lower the learning rate"):
        fit_line(Fitter(), scores=[math.nan, 1.0])


def test_a_checkpoint_of_release_1_still_resumes(tmp_path):
    line = fit_line(Fitter(checkpoints=tmp_path))
    content = torch.load(tmp_path / "line.ckpt")
    del content["callbacks"]["Progress"]["logged_steps"]
    torch.save(content, tmp_path / "line.ckpt")
    torch.testing.assert_close(
        fit_line(Fitter(checkpoints=tmp_path)).state_dict(), line.state_dict()
    )


@pytest.mark.processor
def test_a_users_own_lstm_trains_under_mixed_precision():
    class Recurrent(Stage):
        def loss(self, batch):
            return (self.network(batch[0][:, None])[0][:, 0] - 0.5).square().mean()

    fitter = Fitter(trainer=TrainerSettings(precision="bf16-mixed")).start()
    schedule = Schedule(max_epochs=4, batch_size=4, learning_rate=0.1)
    fitter.fit("lstm", Recurrent(torch.nn.LSTM(1, 2, batch_first=True), schedule), points(8), None)
    assert fitter.history[-1]["train_loss"] < fitter.history[0]["train_loss"] / 2
    assert torch.backends.mkldnn.enabled


def test_of_lightnings_warnings_only_the_named_ones_are_muted(monkeypatch):
    def warn(_):
        warnings.warn_explicit("it will go", FutureWarning, "loop.py", 1, "lightning.pytorch.loops")

    monkeypatch.setattr(LineStage, "on_fit_start", warn)
    level = logging.getLogger("lightning.pytorch").level
    with warnings.catch_warnings(record=True, action="always") as shown:
        fit_line(Fitter())
    assert [str(one.message) for one in shown] == ["it will go"]
    assert logging.getLogger("lightning.pytorch").level == level
