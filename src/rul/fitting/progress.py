"""A stage's progress from epoch to epoch: its history, its best weights and its checkpoint."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import lightning as L
import torch
from lightning.pytorch.callbacks import Checkpoint

from rul.errors import RulError
from rul.fitting.stage import Stage

Weights = dict[str, torch.Tensor]
_JUDGED = ("train_loss", "val_loss", "val_score")
_COUNTERS = ("stage", "epoch", "step")


class DivergedError(RulError):
    """Training never gave a finite loss."""


@dataclass(frozen=True)
class Epoch:
    """One finished epoch; `number` counts from 1, and `score` is None without validation cells.

    `is_main` is false for the further models of a run, such as those of its calibration folds.
    `logged_steps` is how often `Observer.step_logged` was called in the epoch.
    """

    stage: str
    number: int
    values: Mapping[str, float]
    score: float | None
    is_best: bool
    is_main: bool = True
    logged_steps: int = 0


class Observer:
    """Receives the events of training, on the first process only.

    Attributes:
        experiment: what a stage finds as `self.logger.experiment`.
    """

    experiment: Any = None

    def epoch_restored(self, epoch: Epoch) -> None:
        """An epoch from before an interruption, read from the checkpoint."""

    def stage_started(self, stage: str, max_epochs: int) -> None:
        pass

    def step_logged(self, stage: str, step: int, values: Mapping[str, float]) -> None:
        """What the module or a callback logged in a training step, every `log_every_n_steps`."""

    def epoch_ended(self, epoch: Epoch, module: Stage) -> None:
        """The module still holds the gradients of the epoch's last step."""

    def stage_ended(self, stage: str) -> None:
        pass


@dataclass(frozen=True)
class _Validation:
    values: dict[str, float]
    weights: Weights


class Progress(L.Callback):
    """Stops early, keeps the best weights in memory, and writes the checkpoint to resume from.

    It comes before the user's callbacks, which may then monitor the losses. `EpochCloser` comes
    after them.
    """

    def __init__(
        self,
        stage: str,
        seed: int,
        observers: Sequence[Observer],
        checkpoint: Path | None,
        checkpoint_every_s: float,
        is_main: bool,
        checks_checkpoint: bool = False,
    ) -> None:
        self.checks_checkpoint = checks_checkpoint
        self.stage, self.seed, self.observers, self.is_main = stage, seed, observers, is_main
        self.checkpoint, self.checkpoint_every_s = checkpoint, checkpoint_every_s
        self.history: list[dict[str, float]] = []
        self.logged_steps: dict[int, int] = {}
        self.best_weights: Weights = {}
        self.best_score = math.inf
        self.stale_epochs = 0
        self.finished = False
        self._saved_at_s = -math.inf
        self._in_step = False
        self._validation = _Validation({}, {})
        self._logged: dict[str, float] = {}

    def __getstate__(self) -> dict[str, Any]:
        """The copy that goes to the other processes has no observers."""
        return vars(self) | {"observers": ()}

    def restored_epochs(self) -> Iterator[Epoch]:
        best = math.inf
        for number, values in enumerate(self.history, start=1):
            score = _score(values)
            yield self._epoch(number, _improves(score, best))
            best = best if score is None else min(best, score)

    def state_dict(self) -> dict[str, Any]:
        names = ("history", "best_weights", "best_score", "stale_epochs", "finished")
        return {name: getattr(self, name) for name in (*names, "logged_steps")}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        state: dict[str, Any] = {"logged_steps": {}} | state_dict
        for name in self.state_dict():
            setattr(self, name, state[name])

    def receive(self, metrics: Mapping[str, float], step: int) -> None:
        """What Lightning, or a callback, gives the Trainer's logger."""
        values = _numbers(metrics)
        self._logged |= values
        if self._in_step and values:
            number = len(self.history) + 1
            self.logged_steps[number] = self.logged_steps.get(number, 0) + 1
            for observer in self.observers:
                observer.step_logged(self.stage, step, values)

    def on_train_epoch_start(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        assert isinstance(pl_module, Stage)
        # Dropout then depends on the epoch alone, so a resumed run equals an unbroken one.
        torch.manual_seed(self.seed + trainer.current_epoch * 1009 + trainer.global_rank)
        pl_module.optimization.start_epoch(pl_module.schedule, trainer)
        self._validation = _Validation({}, {})
        self._logged.clear()
        trainer.logged_metrics.clear()

    def on_train_batch_start(self, *_: Any) -> None:
        self._in_step = True

    def on_validation_start(self, *_: Any) -> None:
        self._in_step = False

    def on_validation_epoch_end(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        # Now, since a callback that averages weights is about to swap its own out again.
        self._validated_weights = _weights(pl_module)

    def on_validation_end(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        """Of several validations in one epoch, the best stands for it."""
        assert isinstance(pl_module, Stage)
        means = pl_module.take_validation_means()
        if trainer.sanity_checking:
            return
        logged = _epoch_means(trainer.logged_metrics)
        own = {name: logged[name] for name in ("val_loss", "val_score") if name in logged}
        values = _published(trainer, means | own)
        score, before = _score(values), _score(self._validation.values)
        if score is None or before is None or not score >= before:
            self._validation = _Validation(values, self._validated_weights)

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        assert isinstance(pl_module, Stage)
        self._in_step = False
        self._training_mean = _published(trainer, pl_module.take_training_mean())

    def close_epoch(self, trainer: L.Trainer, module: Stage) -> None:
        own = self._training_mean | self._validation.values | module.epoch_values()
        logged = _epoch_means({**self._logged, **trainer.logged_metrics})
        values = trainer.strategy.broadcast(own | logged | own)
        self.history.append(values)
        score = _score(values)
        judged = [value for name, value in values.items() if name in own or name in _JUDGED]
        diverged = not all(map(math.isfinite, judged))
        is_best = not diverged and _improves(score, self.best_score)
        if is_best:
            self.best_score = math.inf if score is None else score
            self.best_weights = self._validation.weights or _weights(module)
        if not self.best_weights:
            raise DivergedError(
                f"training of {self.stage} gave a loss that is not a number. "
                "Lower the learning rate."
            )
        self.stale_epochs = 0 if is_best else self.stale_epochs + (score is not None)
        module.optimization.end_epoch(values, trainer)
        self.finished = diverged or self._is_over(trainer, module.schedule.patience)
        if self.finished:
            trainer.should_stop = True
            trainer.fit_loop.min_epochs = trainer.fit_loop.epoch_loop.min_steps = 0
        for observer in self.observers:
            observer.epoch_ended(self._epoch(len(self.history), is_best), module)
        self._save(trainer)

    def _epoch(self, number: int, is_best: bool) -> Epoch:
        values, steps = self.history[number - 1], self.logged_steps.get(number, 0)
        return Epoch(self.stage, number, values, _score(values), is_best, self.is_main, steps)

    def _is_over(self, trainer: L.Trainer, patience: int | None) -> bool:
        epochs, steps = len(self.history), trainer.global_step
        if epochs == trainer.max_epochs or 0 <= trainer.max_steps <= steps:
            return True
        may_stop = epochs >= (trainer.min_epochs or 0) and steps >= (trainer.min_steps or 0)
        return may_stop and (trainer.should_stop or self.stale_epochs >= (patience or math.inf))

    def _save(self, trainer: L.Trainer) -> None:
        due = self.finished or time.monotonic() - self._saved_at_s >= self.checkpoint_every_s
        if self.checkpoint is None or not trainer.strategy.broadcast(due):
            return
        scratch = self.checkpoint.with_suffix(".partial")
        trainer.save_checkpoint(scratch, weights_only=False)
        if trainer.is_global_zero:
            if self.checks_checkpoint and self._saved_at_s == -math.inf:
                _refuse_if_unreadable(scratch)
            scratch.replace(self.checkpoint)
        self._saved_at_s = time.monotonic()


class EpochCloser(Checkpoint):
    """As the last `Checkpoint`, it is called after the module and every other callback.

    So the epoch's row has all that they logged, and its checkpoint their state at the epoch's end.
    """

    def __init__(self, progress: Progress) -> None:
        self.progress = progress

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        assert isinstance(pl_module, Stage)
        self.progress.close_epoch(trainer, pl_module)


def _score(values: Mapping[str, float]) -> float | None:
    return values.get("val_score", values.get("val_loss"))


def _improves(score: float | None, best_score: float) -> bool:
    """Until a first validation, the latest epoch is the best."""
    return best_score == math.inf if score is None else score < best_score


def _weights(module: L.LightningModule) -> Weights:
    return {name: tensor.detach().clone() for name, tensor in module.state_dict().items()}


def _published(trainer: L.Trainer, values: dict[str, float]) -> dict[str, float]:
    """The first process's values, which callbacks can then monitor as if they had been logged."""
    values = trainer.strategy.broadcast(values)
    trainer.callback_metrics.update({name: torch.tensor(one) for name, one in values.items()})
    return values


def _numbers(metrics: Mapping[str, Any]) -> dict[str, float]:
    return {
        name: float(value)
        for name, value in metrics.items()
        if name not in _COUNTERS and isinstance(value, Real | torch.Tensor)
    }


def _epoch_means(metrics: Mapping[str, Any]) -> dict[str, float]:
    """Lightning splits what is logged both on step and on epoch into two names."""
    values = _numbers(metrics)
    for name in [name.removesuffix("_epoch") for name in values if name.endswith("_epoch")]:
        if values.pop(f"{name}_step", None) is not None:
            values[name] = values.pop(f"{name}_epoch")
    return values


def _refuse_if_unreadable(checkpoint: Path) -> None:
    if objects := torch.serialization.get_unsafe_globals_in_checkpoint(checkpoint):
        checkpoint.unlink()
        raise RulError(
            f"the state of a callback, the optimizer or the scheduler holds {objects[0]}, and "
            "resuming reads only tensors and plain values. Make its state_dict plain, or give up "
            "resuming with trainer.enable_checkpointing=false."
        )
