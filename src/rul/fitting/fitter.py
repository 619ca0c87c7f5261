"""Runs a model's training stages on the hardware that the config names."""

import warnings
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import torch

from rul.datamodules.batches import Examples, InMemoryData
from rul.errors import RulError
from rul.fitting import ranks, threads
from rul.fitting.parts.optimization import Optimization
from rul.fitting.parts.trainer import TrainerSetup
from rul.fitting.progress import Observer, Progress
from rul.fitting.stage import Stage
from rul.fitting.trainer_settings import TrainerSettings
from rul.settings import targets


@dataclass(frozen=True)
class Fitter:
    """What a model is given to train its networks with.

    Attributes:
        checkpoints: a folder. A stage whose checkpoint is there continues from it, or is skipped
            if it had finished.
        history: a row for each epoch of each stage so far.
        callbacks: Lightning's, by name and `_target_`.
        folder: where those may write.
    """

    seed: int = 0
    trainer: TrainerSettings = field(default_factory=TrainerSettings)
    checkpoints: Path | None = None
    checkpoint_every_s: float = 0.0
    observers: Sequence[Observer] = ()
    history: list[dict[str, Any]] = field(default_factory=list)
    prefix: str = ""
    callbacks: Mapping[str, targets.Spec] = field(default_factory=dict)
    optimization: Optimization = field(default_factory=Optimization)
    folder: Path = Path()

    def start(self, prefix: str = "") -> "Fitter":
        """Seed torch for a new model's first weights; `prefix` goes before its stages' names."""
        torch.manual_seed(self.seed)
        return replace(self, prefix=prefix)

    def fit(self, stage: str, module: Stage, train: Examples, val: Examples | None) -> None:
        """Train `module`, and leave it on the CPU in evaluation mode with its best weights.

        Without `val`, all epochs run and the last weights are kept.
        """
        if not len(train) or (val is not None and not len(val)):
            raise RulError(
                f"the {'validation' if len(train) else 'training'} cells are too short to give "
                f"{stage} one example. Use longer records, or a shorter window."
            )
        name = self.prefix + stage
        self._give_optimization(name, module)
        seed = zlib.crc32(f"{self.seed} {stage}".encode())
        checkpoint = None
        if self.checkpoints and self.trainer.enable_checkpointing is not False:
            checkpoint = self.checkpoints / f"{name}.ckpt"
        progress = Progress(
            name,
            seed,
            self.observers,
            checkpoint,
            self.checkpoint_every_s,
            is_main=not self.prefix,
            checks_checkpoint=bool(self.callbacks) or self.optimization != Optimization(),
        )
        resume_from = checkpoint if checkpoint and checkpoint.is_file() else None
        if resume_from:
            _restore(progress, resume_from)
            for epoch, observer in product(progress.restored_epochs(), self.observers):
                observer.epoch_restored(epoch)
        with threads.for_network(module, train):
            if not progress.finished:
                data = InMemoryData(train, val, module.schedule.batch_size, seed)
                self._train(module, data, progress, resume_from)
        if not progress.best_weights:
            raise RulError(f"{name} was stopped before its first epoch. Check the callbacks.")
        module.load_state_dict(progress.best_weights)
        module.zero_grad()
        module.cpu().eval()
        self.history.extend(
            {"stage": name, "epoch": number, **values}
            for number, values in enumerate(progress.history, start=1)
        )
        # The next stage's first weights must not depend on whether this one was resumed.
        torch.manual_seed(seed)

    def _give_optimization(self, stage: str, module: Stage) -> None:
        if self.optimization == Optimization():
            return
        if type(module).configure_optimizers is not Stage.configure_optimizers:
            raise RulError(
                f"the stage {stage} has a configure_optimizers of its own. "
                "Leave optimizer and scheduler out."
            )
        module.optimization = self.optimization

    def _train(
        self, module: Stage, data: InMemoryData, progress: Progress, resume_from: Path | None
    ) -> None:
        max_epochs = self.trainer.max_epochs or module.schedule.max_epochs
        shared = ranks.is_shared(self.trainer)
        if shared and any(type(part).__module__ == "__main__" for part in module.modules()):
            raise RulError(
                "the other processes of DDP cannot import classes from a script or a notebook. "
                "Put the network and its stage in a module, or train on one device."
            )
        setup = TrainerSetup(self.trainer, shared, max_epochs, self.callbacks, self.folder)
        task = partial(setup.fit, module, data, progress, resume_from)
        for observer in self.observers:
            observer.stage_started(progress.stage, max_epochs)
        try:
            if shared:
                ranks.run_together(task, self.trainer)
            else:
                task()
        finally:
            for observer in self.observers:
                observer.stage_ended(progress.stage)


def _restore(progress: Progress, checkpoint: Path) -> None:
    try:
        with warnings.catch_warnings(action="ignore"):
            content = torch.load(checkpoint, map_location="cpu", weights_only=True)
        progress.load_state_dict(content["callbacks"][progress.state_key])
    # A file that is no checkpoint fails in torch's reader with errors of many kinds.
    except Exception:
        raise RulError(
            f"{checkpoint}: this checkpoint is damaged. Delete it to train that stage again."
        ) from None
