"""Runs a model's training stages on the hardware that the config names."""

import logging
import signal
import warnings
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import lightning as L
import torch
from lightning.pytorch.strategies import DDPStrategy
from lightning.pytorch.utilities.exceptions import SIGTERMException

from rul.datamodules.batches import Examples, InMemoryData
from rul.errors import RulError
from rul.fitting import ranks
from rul.fitting.devices import device_indices, device_kind
from rul.fitting.progress import Observer, Progress
from rul.fitting.stage import Stage
from rul.fitting.trainer_settings import TrainerSettings


@dataclass(frozen=True)
class Fitter:
    """What a model is given to train its networks with.

    Attributes:
        checkpoints: a folder. A stage whose checkpoint is there continues from it, or is skipped
            if it had finished.
        history: a row for each epoch of each stage so far.
    """

    seed: int = 0
    trainer: TrainerSettings = field(default_factory=TrainerSettings)
    checkpoints: Path | None = None
    checkpoint_every_s: float = 0.0
    observers: Sequence[Observer] = ()
    history: list[dict[str, Any]] = field(default_factory=list)
    prefix: str = ""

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
        seed = zlib.crc32(f"{self.seed} {stage}".encode())
        checkpoint = self.checkpoints / f"{name}.ckpt" if self.checkpoints else None
        progress = Progress(
            name, seed, self.observers, checkpoint, self.checkpoint_every_s, is_main=not self.prefix
        )
        resume_from = checkpoint if checkpoint and checkpoint.is_file() else None
        if resume_from:
            _restore(progress, resume_from)
            for epoch, observer in product(progress.restored_epochs(), self.observers):
                observer.epoch_restored(epoch)
        if not progress.finished:
            data = InMemoryData(train, val, module.schedule.batch_size, seed)
            self._train(module, data, progress, resume_from)
        module.load_state_dict(progress.best_weights)
        module.zero_grad()
        module.cpu().eval()
        self.history.extend(
            {"stage": name, "epoch": number, **values}
            for number, values in enumerate(progress.history, start=1)
        )
        # The next stage's first weights must not depend on whether this one was resumed.
        torch.manual_seed(seed)

    def _train(
        self, module: Stage, data: InMemoryData, progress: Progress, resume_from: Path | None
    ) -> None:
        max_epochs = self.trainer.max_epochs or module.schedule.max_epochs
        shared = ranks.is_shared(self.trainer)
        task = partial(_fit, self.trainer, shared, max_epochs, module, data, progress, resume_from)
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


def _fit(
    settings: TrainerSettings,
    shared: bool,
    max_epochs: int,
    module: Stage,
    data: InMemoryData,
    progress: Progress,
    resume_from: Path | None,
) -> None:
    with _quiet_lightning(), _usual_signals():
        trainer = L.Trainer(
            **_hardware(settings, shared),
            precision=settings.precision,
            max_epochs=max_epochs,
            callbacks=[progress],
            limit_val_batches=0 if data.val is None else None,
            num_sanity_val_steps=0,
            use_distributed_sampler=False,
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        trainer.fit(module.train(), datamodule=data, ckpt_path=resume_from, weights_only=True)


def _hardware(settings: TrainerSettings, shared: bool) -> dict[str, Any]:
    kind = device_kind(settings)
    place = ranks.place() if shared else ranks.Place(0, 1, 0, 1)
    listed = kind != "cpu" and isinstance(settings.devices, list)
    return {
        "accelerator": kind,
        "devices": device_indices(settings) if listed else place.local_size,
        "num_nodes": place.size // place.local_size,
        "strategy": DDPStrategy() if shared else "auto",
        # Given even for one process, or Lightning would take over any Slurm job that it is in.
        "plugins": [ranks.Placed(place)],
    }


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


@contextmanager
def _quiet_lightning() -> Iterator[None]:
    """Lightning's banners and tips concern choices that are ours, not the user's."""
    for name in ("lightning.pytorch", "lightning.fabric"):
        logging.getLogger(name).setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="lightning")
        yield


@contextmanager
def _usual_signals() -> Iterator[None]:
    """Lightning ends with status 0 on SIGTERM, and on Ctrl-C with 1, as a failed job does."""
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        yield
    except SIGTERMException:
        raise SystemExit(128 + signal.SIGTERM) from None
    except SystemExit as stop:
        if not isinstance(stop.__context__, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, on_interrupt)
        raise KeyboardInterrupt from None
