"""What a config may set of Lightning, on a line with eight examples in batches of four."""

import inspect
import math

import lightning as L
import pandas as pd
import pytest
import torch

from rul.errors import RulError
from rul.fitting.fitter import Fitter
from rul.fitting.parts.callbacks import check_callbacks
from rul.fitting.parts.optimization import Optimization
from rul.fitting.progress import Observer
from rul.fitting.trainer_settings import REFUSED_ARGUMENTS, TrainerSettings
from tests.fitting import lines
from tests.fitting.lines import LineStage, fit_line
from tests.fitting.parts import own_parts

SGD = {"_target_": "torch.optim.SGD"}


def theirs(name, **arguments):
    return {"_target_": f"lightning.pytorch.callbacks.{name}", **arguments}


def own(name):
    return {"_target_": f"{own_parts.__name__}.{name}"}


def scheduler(name, **arguments):
    return {"_target_": f"torch.optim.lr_scheduler.{name}", **arguments}


def fitter_of(trainer=None, callbacks=(), optimizer=None, scheduler=None, **more):
    own_parts.STEPS.clear()
    return Fitter(
        trainer=TrainerSettings.parse(trainer or {}, "trainer"),
        callbacks={f"c{i}": spec for i, spec in enumerate([own("Spy"), *callbacks])},
        optimization=Optimization(optimizer, scheduler),
        **more,
    )


def rates():
    return [rate for _, rate, *_ in own_parts.STEPS]


class Seen(Observer):
    def __init__(self, stop_after=None):
        self.weights, self.steps, self.stop_after = [], [], stop_after

    def stage_started(self, stage, max_epochs):
        self.weights.clear()

    def step_logged(self, stage, step, values):
        self.steps.append((step, dict(values)))

    def epoch_ended(self, epoch, module):
        if epoch.number - 1 == self.stop_after:
            raise KeyboardInterrupt
        self.weights.append(module.network["used"].weight.item())


def test_each_argument_of_the_trainer_is_taken_or_refused_with_a_reason():
    arguments = set(inspect.signature(L.Trainer).parameters)
    assert arguments == TrainerSettings.model_fields.keys() | REFUSED_ARGUMENTS.keys()


@pytest.mark.parametrize(
    ("trainer", "epochs_of_steps"),
    [
        ({"limit_train_batches": 1}, [0, 1, 2]),
        ({"limit_train_batches": 1.0}, [0, 0, 1, 1, 2, 2]),
        ({"max_steps": 3}, [0, 0, 1]),
        ({"fast_dev_run": True}, [0]),
        ({"max_time": "00:00:00:00"}, []),
        ({"limit_val_batches": 0, "max_epochs": 1, "deterministic": True}, [0, 0]),
        ({"precision": "bf16-mixed", "gradient_clip_val": 1, "max_epochs": 1}, [0, 0]),
    ],
)
def test_limits_hold(trainer, epochs_of_steps):
    fitter = fitter_of(trainer)
    if not epochs_of_steps:
        with pytest.raises(RulError, match="stopped before its first epoch"):
            fit_line(fitter)
        return
    fit_line(fitter)
    assert [epoch for epoch, *_ in own_parts.STEPS] == epochs_of_steps
    assert len(fitter.history) == epochs_of_steps[-1] + 1
    assert not torch.are_deterministic_algorithms_enabled()


def test_two_accumulated_batches_step_as_one_of_twice_the_size():
    halves = fit_line(fitter_of({"accumulate_grad_batches": 2}, optimizer=SGD))
    whole = fit_line(fitter_of(optimizer=SGD), batch_size=8)
    torch.testing.assert_close(halves.state_dict(), whole.state_dict())


def test_a_clipped_step_of_sgd_is_the_rate_times_the_limit():
    seen = Seen()
    clipping = {"gradient_clip_val": 0.01, "gradient_clip_algorithm": "value"}
    fit_line(fitter_of(clipping, optimizer=SGD | {"lr": 0.5}, observers=[seen]), batch_size=8)
    assert seen.weights[1] - seen.weights[0] == pytest.approx(0.5 * 0.01, rel=1e-3)


def test_overfitting_repeats_its_batch():
    fit_line(fitter_of({"overfit_batches": 1}))
    first, second, third = (batch for *_, batch in own_parts.STEPS)
    assert first == second == third


def test_an_epoch_without_validation_is_never_the_best_and_costs_no_patience():
    seen = Seen()
    fitter = fitter_of({"check_val_every_n_epoch": 2, "num_sanity_val_steps": 1}, observers=[seen])
    line = fit_line(fitter, scores=[0.0, 1.0, 0.0, 2.0, 0.0, 3.0, 0.0, 0.0], patience=2)
    assert [row.get("val_score") for row in fitter.history] == [None, 1, None, 2, None, 3]
    assert line["used"].weight.item() == seen.weights[1]


def test_of_two_validations_in_an_epoch_the_weights_of_the_better_are_kept(monkeypatch):
    def validate(self, batch):
        return {"val_score": torch.tensor([3.0, 2.0, 1.0, 4.0][self.global_step - 1])}

    after_three_steps = fit_line(fitter_of({"max_steps": 3, "limit_val_batches": 0}))
    monkeypatch.setattr(LineStage, "validate", validate)
    fitter = fitter_of({"val_check_interval": 1})
    line = fit_line(fitter, max_epochs=2)
    assert [row["val_score"] for row in fitter.history] == [2, 1]
    assert line["used"].weight.item() == after_three_steps["used"].weight.item()


def test_min_epochs_outlast_patience():
    fitter = fitter_of({"min_epochs": 4})
    fit_line(fitter, scores=[1.0, 2.0, 2.0, 2.0, 2.0, 2.0], patience=1)
    assert len(fitter.history) == 4


def test_the_profiler_and_the_summary_are_shown(caplog, monkeypatch):
    monkeypatch.setattr("logging.Logger.callHandlers", lambda _, one: caplog.handler.emit(one))
    fit_line(fitter_of({"profiler": "simple"}, [theirs("ModelSummary")]))
    assert "run_training_epoch" in caplog.text
    assert "Trainable params" in caplog.text


@pytest.mark.parametrize(
    ("optimizer", "chosen", "expected"),
    [
        (None, None, [0.1, 0.1, 0.075, 0.075, 0.025, 0.025]),
        (SGD | {"lr": 0.2}, None, [0.2, 0.2, 0.15, 0.15, 0.05, 0.05]),
        (SGD, scheduler("StepLR", step_size=2, gamma=0.5), [0.1, 0.1, 0.1, 0.1, 0.05, 0.05]),
        (
            None,
            scheduler("CosineAnnealingLR", interval="step"),
            [0.05 * (1 + math.cos(math.pi * step / 6)) for step in range(6)],
        ),
    ],
)
def test_a_scheduler_takes_the_place_of_the_cosine_decay(optimizer, chosen, expected):
    fit_line(fitter_of(optimizer=optimizer, scheduler=chosen), cosine_decay=True, weight_decay=0.3)
    used = own_parts.STEPS[0][2]
    assert rates() == pytest.approx(expected)
    assert type(used) is (torch.optim.SGD if optimizer else torch.optim.AdamW)
    assert used.param_groups[0]["weight_decay"] == 0.3


@pytest.mark.parametrize(
    "chosen",
    [scheduler("ReduceLROnPlateau", patience=0, factor=0.5), scheduler("OneCycleLR")],
    ids=["plateau", "one_cycle"],
)
def test_a_resumed_stage_has_the_state_of_its_scheduler_and_of_early_stopping(tmp_path, chosen):
    def attempt(folder, stop_after=None):
        stopping = theirs("EarlyStopping", monitor="val_score", patience=4)
        more = {"checkpoints": tmp_path / folder, "observers": [Seen(stop_after)]}
        fitter = fitter_of(None, [stopping], SGD | {"momentum": 0.5}, chosen, **more)
        return fit_line(fitter, scores=[1.0] + [2.0] * 7), fitter.history

    _, history = attempt("whole")
    whole = rates()
    assert len(history) == 5
    if "patience" in chosen:
        assert whole[::2] == [0.1, 0.1, 0.05, 0.025, 0.0125]
    with pytest.raises(KeyboardInterrupt):
        attempt("cut", stop_after=2)
    assert attempt("cut")[1] == history
    assert rates() == whole[4:]
    assert attempt("cut")[1] == history
    assert rates() == []


def test_what_is_logged_reaches_the_history_and_the_observers(monkeypatch):
    monkeypatch.setattr(lines, "LineStage", own_parts.LoggingStage)
    seen, callbacks = (
        Seen(),
        [own("Counter"), theirs("LearningRateMonitor", logging_interval="epoch")],
    )
    fitter = fitter_of({"log_every_n_steps": 2}, callbacks, observers=[seen])
    fit_line(fitter, cosine_decay=True)
    history = pd.DataFrame(fitter.history)
    assert list(history["step_number"]) == [0.5, 2.5, 4.5]
    assert list(history["epochs_done"]) == [1, 2, 3]
    assert list(history["lr-AdamW"]) == pytest.approx([0.1, 0.075, 0.025])
    assert ["only_at_first" in row for row in fitter.history] == [True, False, False]
    assert seen.steps == [(step, {"step_number_step": step}) for step in (1, 3, 5)]


def test_a_stage_in_lightnings_own_style_stops_on_the_loss_that_it_logs(monkeypatch):
    def validation_step(self, batch, _):
        self.log("val_loss", [3.0, 1.0, 2.0, 0.0][self.current_epoch])

    monkeypatch.setattr(LineStage, "validation_step", validation_step)
    fitter = fitter_of()
    fit_line(fitter, max_epochs=4, patience=1)
    assert [row["val_loss"] for row in fitter.history] == [3, 1, 2]


def test_a_model_checkpoint_monitors_the_score_and_writes_under_its_stage(tmp_path):
    fitter = fitter_of(None, [theirs("ModelCheckpoint", monitor="val_score")], folder=tmp_path)
    line = fit_line(fitter, scores=[2.0, 1.0, 3.0])
    saved = torch.load(tmp_path / "checkpoints" / "line" / "epoch=1-step=4.ckpt")
    assert saved["state_dict"]["network.used.weight"] == line["used"].weight


def test_the_average_that_was_validated_is_the_one_kept():
    fitter = fitter_of(None, [theirs("WeightAveraging")])
    line, (x, y) = fit_line(fitter), lines.points(28).tensors
    plain = fit_line(fitter_of())
    loss = (line["used"](x) - y).square().mean().item()
    assert loss == pytest.approx(fitter.history[-1]["val_loss"], rel=1e-4)
    assert line["used"].weight < plain["used"].weight


@pytest.mark.parametrize(
    ("parts", "cause"),
    [
        ({"trainer": {"precision": "64-true"}}, "weights of 32 bits"),
        ({"trainer": {"strategy": "fsdp"}}, "only auto and ddp"),
        ({"trainer": {"num_nodes": 2}}, "torchrun or srun"),
        ({"trainer": {"limit_train_batches": 1.5}}, "^trainer.limit_train_batches=1.5: "),
        ({"trainer": {"limit_train_batches": 0.1}}, "Lightning cannot train line: .*< 1"),
        ({"trainer": {"val_check_interval": 9}}, "Lightning cannot train line: .*less than"),
        ({"trainer": {"max_time": "soon"}}, "Lightning cannot train line"),
        ({"callbacks": [theirs("EarlyStopping", monitor="val/acc")]}, "train_loss"),
        ({"callbacks": [theirs("EarlyStopping", monitr="x")]}, "Did you mean callbacks.c1.monitor"),
        ({"callbacks": [theirs("EarlyStopping")]}, "cannot be made: .*monitor"),
        ({"callbacks": [theirs("EarlyStoping")]}, "Check the name"),
        ({"callbacks": [SGD]}, "it is no .*Callback"),
        ({"callbacks": [own("KeepsAPath")]}, "holds pathlib.*enable_checkpointing=false"),
        ({"callbacks": [theirs("StochasticWeightAveraging", swa_lrs=0.1)]}, "its best epoch"),
        ({"callbacks": [theirs("LearningRateFinder")]}, "Search with sweep="),
        (
            {
                "trainer": {"limit_val_batches": 0},
                "callbacks": [theirs("EarlyStopping", monitor="val_loss")],
            },
            "needs validation, and the stage line has none",
        ),
        ({"optimizer": {"lr": 0.1}}, "Add optimizer._target_="),
        ({"optimizer": SGD | {"lr": -1}}, "Invalid learning rate"),
        ({"scheduler": scheduler("ReduceLROnPlateau", monitor="acc")}, "Choose from: train_loss"),
        ({"scheduler": scheduler("StepLR", step_size=1, interval="day")}, "give epoch or step"),
    ],
)
def test_what_cannot_work_is_refused_with_its_cause(tmp_path, parts, cause):
    with pytest.raises(RulError, match=cause):
        fitter = fitter_of(**parts, checkpoints=tmp_path)
        check_callbacks(fitter.callbacks)
        fit_line(fitter)
    assert not list(tmp_path.iterdir())


def test_an_optimizer_is_refused_for_a_stage_that_makes_its_own(monkeypatch):
    monkeypatch.setattr(LineStage, "configure_optimizers", lambda self: None)
    with pytest.raises(RulError, match="configure_optimizers of its own"):
        fit_line(fitter_of(optimizer=SGD))
