"""A stage's progress from epoch to epoch: its history, its best weights and its checkpoint."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import lightning as L
import torch

from rul.errors import RulError
from rul.fitting.stage import Stage


class DivergedError(RulError):
    """Training never gave a finite loss."""


@dataclass(frozen=True)
class Epoch:
    """One finished epoch; `number` counts from 1, and `score` is None without validation cells.

    `is_main` is false for the further models of a run, such as those of its calibration folds.
    """

    stage: str
    number: int
    values: Mapping[str, float]
    score: float | None
    is_best: bool
    is_main: bool = True


class Observer:
    """Told how training goes, on the first process only."""

    def epoch_restored(self, epoch: Epoch) -> None:
        """An epoch from before an interruption, read from the checkpoint."""

    def stage_started(self, stage: str, max_epochs: int) -> None:
        pass

    def epoch_ended(self, epoch: Epoch, module: Stage) -> None:
        """The module still holds the gradients of the epoch's last step."""

    def stage_ended(self, stage: str) -> None:
        pass


class Progress(L.Callback):
    """Stops early, keeps the best weights in memory, and writes the checkpoint to resume from."""

    def __init__(
        self,
        stage: str,
        seed: int,
        observers: Sequence[Observer],
        checkpoint: Path | None,
        checkpoint_every_s: float,
        is_main: bool,
    ) -> None:
        self.stage, self.seed, self.observers, self.is_main = stage, seed, observers, is_main
        self.checkpoint, self.checkpoint_every_s = checkpoint, checkpoint_every_s
        self.history: list[dict[str, float]] = []
        self.best_weights: dict[str, torch.Tensor] = {}
        self.best_score = math.inf
        self.stale_epochs = 0
        self.finished = False
        self._saved_at_s = -math.inf

    def __getstate__(self) -> dict[str, Any]:
        """The copy that goes to the other processes has no observers."""
        return vars(self) | {"observers": ()}

    def restored_epochs(self) -> Iterator[Epoch]:
        best = math.inf
        for number, values in enumerate(self.history, start=1):
            score = _score(values)
            yield Epoch(
                self.stage, number, values, score, score is None or score < best, self.is_main
            )
            best = best if score is None else min(best, score)

    def state_dict(self) -> dict[str, Any]:
        names = ("history", "best_weights", "best_score", "stale_epochs", "finished")
        return {name: getattr(self, name) for name in names}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        for name in self.state_dict():
            setattr(self, name, state_dict[name])

    def on_train_epoch_start(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        # Dropout then depends on the epoch alone, so a resumed run equals an unbroken one.
        torch.manual_seed(self.seed + trainer.current_epoch * 1009 + trainer.global_rank)

    def on_train_epoch_end(self, trainer: L.Trainer, pl_module: L.LightningModule) -> None:
        assert isinstance(pl_module, Stage)
        values = trainer.strategy.broadcast(pl_module.take_epoch_means())
        self.history.append(values)
        score = _score(values)
        diverged = not all(map(math.isfinite, values.values()))
        is_best = not diverged and (score is None or score < self.best_score)
        if is_best:
            self.best_score = math.inf if score is None else score
            weights = pl_module.state_dict()
            self.best_weights = {name: tensor.detach().clone() for name, tensor in weights.items()}
        if not self.best_weights:
            raise DivergedError(
                f"training of {self.stage} gave a loss that is not a number. "
                "Lower the learning rate."
            )
        self.stale_epochs = 0 if is_best else self.stale_epochs + 1
        self.finished = trainer.should_stop = (
            diverged
            or self.stale_epochs == pl_module.schedule.patience
            or len(self.history) == trainer.max_epochs
        )
        epoch = Epoch(self.stage, len(self.history), values, score, is_best, self.is_main)
        for observer in self.observers:
            observer.epoch_ended(epoch, pl_module)
        self._save(trainer)

    def _save(self, trainer: L.Trainer) -> None:
        due = self.finished or time.monotonic() - self._saved_at_s >= self.checkpoint_every_s
        if self.checkpoint is None or not trainer.strategy.broadcast(due):
            return
        scratch = self.checkpoint.with_suffix(".partial")
        trainer.save_checkpoint(scratch, weights_only=False)
        if trainer.is_global_zero:
            scratch.replace(self.checkpoint)
        self._saved_at_s = time.monotonic()


def _score(values: Mapping[str, float]) -> float | None:
    return values.get("val_score", values.get("val_loss"))
